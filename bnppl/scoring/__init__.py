"""Closed-form scores of families and of whole structures, under any kind of local model."""
