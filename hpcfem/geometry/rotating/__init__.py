"""Bars, and the discs and spheroids beside them, in a figure that turns."""
