"""What axisymmetric and triaxial geometries share: cells, targets, rows and projections."""
