"""Linear conditions on the moments of a DF, each written once for every geometry; and the objectives that meet them."""
