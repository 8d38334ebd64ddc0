"""From a problem to a finished DF."""
