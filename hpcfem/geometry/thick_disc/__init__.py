"""Cold discs of finite thickness, with three integrals."""
