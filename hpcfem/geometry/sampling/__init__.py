"""Drawing N-body particles from a finished DF."""
