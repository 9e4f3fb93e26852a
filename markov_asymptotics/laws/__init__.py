"""SciPy's laws of a random time: what they are made of, and their moments."""
