"""A node whose parent configurations share a prior that is itself learned."""
