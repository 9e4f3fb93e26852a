"""What a run of finite length gives: the semigroup of a chain, and not only its potentials."""
