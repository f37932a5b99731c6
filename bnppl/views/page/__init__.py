"""The report as a web page. Each section yields the elements that the template lays out."""
