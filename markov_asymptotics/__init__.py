"""How long-run averages of Markov processes behave.

Describe a process, name an average, and ask questions of it:

>>> import markov_asymptotics as ma
>>> average = ma.models.mm1(arrival=0.9).time_average()
>>> round(average.mean), round(average.asymptotic_variance)
(9, 34200)
"""

import importlib as _importlib
import typing as _typing

from . import models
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
from .processes.birth_death import BirthDeath
from .processes.chains.constructors import CTMC, DTMC
from .processes.diffusion import Diffusion
from .processes.lattice.chain import LatticeChain
from .processes.passage import Between, FirstPassage

# These load on first use, which shortens the wait for a first answer.
_HOMES = {
    "bounds": "bounds",
    "formulas": "formulas",
    "plot": "plot",
    "CustomerLog": "estimation.customers.log",
    "Estimate": "estimation.intervals.estimate",
    "LittleEstimate": "estimation.little",
    "Path": "estimation.paths.path",
    "CustomerEstimate": "estimation.paths.customer",
    "PathCycles": "estimation.paths.cycles",
    "PilotPlan": "estimation.intervals.pilot",
    "CrossCheck": "experiments.check_result",
    "cross_check": "experiments.cross_check",
    "Replications": "experiments.replications",
    "replicate": "experiments.replications",
    "summarize": "experiments.summary",
    "read_log": "io.logs.files",
    "read_model": "io.models.files",
    "MAP": "laws.arrival_process",
    "PhaseType": "laws.phase_type",
    "Sensitivity": "processes.sensitivity",
    "sensitivity": "processes.sensitivity",
    "simulate_queue": "simulation.queue",
}

if _typing.TYPE_CHECKING:
    from . import bounds, formulas, plot
    from .estimation.customers.log import CustomerLog
    from .estimation.intervals.estimate import Estimate
    from .estimation.intervals.pilot import PilotPlan
    from .estimation.little import LittleEstimate
    from .estimation.paths.customer import CustomerEstimate
    from .estimation.paths.cycles import PathCycles
    from .estimation.paths.path import Path
    from .experiments.check_result import CrossCheck
    from .experiments.cross_check import cross_check
    from .experiments.replications import Replications, replicate
    from .experiments.summary import summarize
    from .io.logs.files import read_log
    from .io.models.files import read_model
    from .laws.arrival_process import MAP
    from .laws.phase_type import PhaseType
    from .processes.sensitivity import Sensitivity, sensitivity
    from .simulation.queue import simulate_queue
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        module = _importlib.import_module(f".{_HOMES[name]}", __name__)
        globals()[name] = value = module if _HOMES[name] == name else getattr(module, name)
        return value

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES})


__version__ = "0.1.0"

__all__ = [
    "CTMC",
    "DTMC",
    "MAP",
    "AccuracyError",
    "AccuracyWarning",
    "Average",
    "Between",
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
    "FirstPassage",
    "InputFileError",
    "InvalidModelError",
    "LatticeChain",
    "LimitError",
    "Little",
    "LittleEstimate",
    "MarkovError",
    "NoClosedFormError",
    "Path",
    "PathCycles",
    "PhaseType",
    "PilotPlan",
    "Plan",
    "ReducibleChainError",
    "Replications",
    "Sensitivity",
    "UnstableModelError",
    "bounds",
    "control_variates",
    "covariance",
    "cross_check",
    "formulas",
    "models",
    "plot",
    "read_log",
    "read_model",
    "replicate",
    "sensitivity",
    "simulate_queue",
    "summarize",
]
