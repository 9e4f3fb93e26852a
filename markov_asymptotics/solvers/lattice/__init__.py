"""Chains on a lattice in numbers: listing their states, and cutting off those that are unbounded."""
