"""The sections of the report. Each yields the elements that the template lays out."""
