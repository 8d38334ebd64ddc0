"""Summaries, plots and snapshots."""
