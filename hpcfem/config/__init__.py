"""Model files and fit files, read into typed requests."""
