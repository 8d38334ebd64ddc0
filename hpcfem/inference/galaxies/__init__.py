"""The DFs of axisymmetric and triaxial galaxies, as a fit to kinematic maps tries them."""
