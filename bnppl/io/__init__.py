"""Readers and writers of tables, graphs, networks and saved results."""
