"""Text, tables, figures and HTML of results.

The module named like a kind of result has its `summary` and `tables`. It may also have a
`headline`, further `files` to save, `draws` for ArviZ, and a `page`.
"""
