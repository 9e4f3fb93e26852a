"""Simulation experiments on an `Average`: long runs, replications and the check against theory."""
