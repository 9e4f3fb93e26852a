"""Finite chains, from a matrix, from a list of transitions or from a rule."""
