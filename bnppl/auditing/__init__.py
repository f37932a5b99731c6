"""Audit another library's family score."""
