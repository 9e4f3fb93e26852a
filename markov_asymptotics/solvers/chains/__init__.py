"""Poisson's equation for finite chains, in any arithmetic."""
