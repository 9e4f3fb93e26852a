"""Diffusions in numbers: piecewise polynomials on a mesh that adapts to each question."""
