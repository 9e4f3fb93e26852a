"""Ways to factor a generator with one reference state removed."""
