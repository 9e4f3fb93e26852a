"""Exact solvers on infinite state spaces, where functions are polynomials or close to it."""
