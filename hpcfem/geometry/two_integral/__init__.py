"""DFs of E and L_z alone, in any axisymmetric potential."""
