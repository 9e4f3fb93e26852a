"""Bounds on the asymptotic variance: Whitt (1992), Propositions 3 to 5 and eqs. 24 to 26, and the spectral gap."""

from .formulas.bounds import *  # noqa: F403
from .formulas.bounds import __all__ as __all__
