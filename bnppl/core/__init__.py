"""Errors, results, saved records' names, tasks and progress."""
