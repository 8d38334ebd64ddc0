"""One folder a geometry: its orbits, phase volumes, visitation mask and kernels."""
