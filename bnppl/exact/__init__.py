"""What closed forms are made of: counts, scatter matrices and the subset formula."""
