"""Regressions in which the effects of parents of any type add up."""
