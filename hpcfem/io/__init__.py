"""Model files, tables, snapshots and plots."""
