"""Spheroids that flatten in the field of a disc, and keep their means over spheres."""
