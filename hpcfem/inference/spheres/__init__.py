"""The DFs of spherical tracers, as a fit tries them."""
