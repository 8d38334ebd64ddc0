"""The one loop that solves, validates and refines; and the finished model."""
