"""The check for tables with missing cells, whose evidence has no closed form."""
