"""How long-run averages of Markov processes behave."""

__version__ = "0.1.0"
