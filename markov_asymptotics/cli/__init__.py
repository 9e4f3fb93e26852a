"""The `markov-asymptotics` command."""

from .commands import main

__all__ = ["main"]
