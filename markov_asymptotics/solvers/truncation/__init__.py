"""Unbounded chains in numbers, through longer and longer finite ones."""
