"""Special functions, quadrature and roots that know nothing of finance."""
