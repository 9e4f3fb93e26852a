"""Finite runs of a finite chain, by following the equations for the moments of a total."""
