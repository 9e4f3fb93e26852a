"""Bounds on the asymptotic variance: that by the spectral gap, and those of Whitt (1992), section 1."""

from .formulas.bounds import *  # noqa: F403
from .formulas.bounds import __all__ as __all__
