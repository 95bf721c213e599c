"""Arrays, matrices, polynomials and quadrature, which know nothing of spaces."""
