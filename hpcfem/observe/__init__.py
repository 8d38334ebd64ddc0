"""The sky: lines of sight, apertures, seeing and velocity distributions."""
