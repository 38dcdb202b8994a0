"""Array types, numba compilation and threads, for the numerical code."""
