"""A sample path and the questions that it answers."""
