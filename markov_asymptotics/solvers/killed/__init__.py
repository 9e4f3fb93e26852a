"""Processes that stop on entering a set of states, and their Green operators."""
