"""One folder a geometry: its orbits, kernels, meshes, prior, DF and sampler. `registry` lists them."""
