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
from .averages.finite_horizon import FiniteHorizon
from .averages.little import Little
from .averages.plan import Plan
from .averages.several import ControlledAverage, control_variates, covariance
from .errors import (
    AccuracyError,
    AccuracyWarning,
    InputFileError,
    InvalidModelError,
    LimitError,
    MarkovError,
    NoClosedFormError,
    ReducibleChainError,
    UnstableModelError,
)
from .estimation.customer_log import CustomerLog
from .estimation.estimate import Estimate
from .estimation.little import LittleEstimate
from .estimation.path import Path
from .estimation.path_customer import CustomerEstimate
from .estimation.path_cycles import PathCycles
from .estimation.pilot import PilotPlan
from .experiments.cross_check import CrossCheck, cross_check
from .experiments.replications import Replications, replicate
from .experiments.summary import summarize
from .processes.birth_death import BirthDeath
from .processes.chains import CTMC, DTMC
from .processes.diffusion import Diffusion
from .simulation.queue import simulate_queue

__version__ = "0.1.0"

__all__ = [
    "CTMC",
    "DTMC",
    "AccuracyError",
    "AccuracyWarning",
    "Average",
    "BirthDeath",
    "ControlledAverage",
    "CrossCheck",
    "CustomerAverage",
    "CustomerEstimate",
    "CustomerLog",
    "Cycles",
    "Diagnostics",
    "Diffusion",
    "Estimate",
    "FiniteHorizon",
    "InputFileError",
    "InvalidModelError",
    "LimitError",
    "Little",
    "LittleEstimate",
    "MarkovError",
    "NoClosedFormError",
    "Path",
    "PathCycles",
    "PilotPlan",
    "Plan",
    "ReducibleChainError",
    "Replications",
    "UnstableModelError",
    "bounds",
    "control_variates",
    "covariance",
    "cross_check",
    "formulas",
    "models",
    "replicate",
    "simulate_queue",
    "summarize",
]
