"""The check for tables with missing cells, whose evidence has no closed form."""

from bnppl.checks.incomplete.check import check_incomplete

__all__ = ["check_incomplete"]
