"""One file for each kind of data. Every module here is imported when a fit file is read."""
