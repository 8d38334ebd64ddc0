"""Mock kinematic maps that owe nothing to the orbit code or the projections of hpcfem. See ../mock_maps.py."""
