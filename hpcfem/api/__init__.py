"""The Python interface: solve, load, and the methods of a finished model."""
