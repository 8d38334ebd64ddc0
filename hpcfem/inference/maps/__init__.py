"""Kinematic maps: from the user's files to bins with their measurements."""
