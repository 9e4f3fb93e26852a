"""How long-run averages of Markov processes behave.

Describe a process, name an average, and ask questions of it:

>>> import markov_asymptotics as ma
>>> average = ma.models.mm1(arrival=0.9).time_average()
>>> round(average.mean), round(average.asymptotic_variance)
(9, 34200)
"""

from . import bounds, formulas, models
from .averages.average import Average
from .averages.customer import CustomerAverage
from .averages.cycles import Cycles
from .averages.diagnostics import Diagnostics
from .averages.little import Little
from .averages.plan import Plan
from .averages.several import ControlledAverage, control_variates, covariance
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
from .processes.diffusion import Diffusion

__version__ = "0.1.0"

__all__ = [
    "CTMC",
    "DTMC",
    "AccuracyError",
    "Average",
    "BirthDeath",
    "ControlledAverage",
    "CustomerAverage",
    "Cycles",
    "Diagnostics",
    "Diffusion",
    "InputFileError",
    "InvalidModelError",
    "LimitError",
    "Little",
    "MarkovError",
    "NoClosedFormError",
    "Plan",
    "ReducibleChainError",
    "UnstableModelError",
    "bounds",
    "formulas",
    "control_variates",
    "covariance",
    "models",
]
