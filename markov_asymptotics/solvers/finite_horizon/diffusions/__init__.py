"""Finite runs of a diffusion, by spectral elements in the state and Laplace inversion in time."""
