"""NHEFS, from the file to a conclusion."""
