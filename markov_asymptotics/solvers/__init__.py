"""Solvers of Poisson's equation: numbers in, numbers out."""
