"""Polynomial potentials of chains on an unbounded lattice."""
