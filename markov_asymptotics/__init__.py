"""How long-run averages of Markov processes behave.

Describe a process, name an average, and ask questions of it:

>>> import markov_asymptotics as ma
>>> average = ma.models.mm1(arrival=0.9).time_average()
>>> round(average.mean), round(average.asymptotic_variance)
(9, 34200)
"""

from . import models
from .averages.average import Average
from .averages.diagnostics import Diagnostics
from .averages.plan import Plan
from .errors import (
    AccuracyError,
    InputFileError,
    InvalidModelError,
    LimitError,
    MarkovError,
    NoClosedFormError,
    ReducibleChainError,
    UnstableModelError,
)
from .processes.birth_death import BirthDeath
from .processes.chains import CTMC, DTMC

__version__ = "0.1.0"

__all__ = [
    "CTMC",
    "DTMC",
    "AccuracyError",
    "Average",
    "BirthDeath",
    "Diagnostics",
    "InputFileError",
    "InvalidModelError",
    "LimitError",
    "MarkovError",
    "NoClosedFormError",
    "Plan",
    "ReducibleChainError",
    "UnstableModelError",
    "models",
]
