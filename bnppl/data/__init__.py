"""Tables, their column types and their sufficient statistics."""
