"""Figures. A module named like a kind of result has that kind's `figures`."""
