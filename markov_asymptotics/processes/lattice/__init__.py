"""Chains on a lattice."""
