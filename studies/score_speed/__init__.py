"""Time the closed form against other libraries."""
