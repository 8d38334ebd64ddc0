"""Any axisymmetric or triaxial potential, by integrating orbits."""
