"""Figures. None touches pyplot or the settings of matplotlib."""
