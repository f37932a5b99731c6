"""The largest tables that are read. Past these, a file is refused as soon as that shows."""

MAX_STATES = 10_000
MAX_COLUMNS = 50_000
MAX_LINE_CHARACTERS = 2**24
# Counts are added as floats, which hold every whole number up to here.
MAX_OBSERVATIONS = 2**53
