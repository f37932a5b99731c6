"""DAGs, their formats and their equivalence classes."""
