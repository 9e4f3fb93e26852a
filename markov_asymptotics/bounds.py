"""Bounds on the asymptotic variance: Whitt (1992), Propositions 3 to 5, and eqs. 25 and 26."""

from .formulas.bounds import *  # noqa: F403
from .formulas.bounds import __all__ as __all__
