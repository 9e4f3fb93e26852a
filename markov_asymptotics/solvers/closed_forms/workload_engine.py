"""The engine of the workload: closed forms in the moments of the service time, and their error if any."""

from __future__ import annotations

import dataclasses
import math

from ...arithmetic.inputs import InputNumber, is_sympy
from ...arithmetic.settings import Settings
from ...errors import AccuracyError, NoClosedFormError
from ...runtime.deadline import deadline
from ..protocol import Answer, Engine, Question
from .engine import ClosedForms
from .service import Service
from .workload import WorkloadForms, read_reward

_SECONDS = 30


def workload_engine(arrival: InputNumber, law: Service, settings: Settings) -> Engine:
    if law.errors is not None and settings.arithmetic != "float":
        raise _only_floats(
            "Give the arrival rate as a float without `digits`, or give a list of the moments."
        )
    with deadline(_SECONDS):
        forms = WorkloadForms(arrival, law, settings)
    return ClosedForms(forms, settings) if law.errors is None else _Inexact(forms, law.errors, settings)


class _Inexact:
    """Passes on the error of measured moments, which a load near 1 magnifies."""

    def __init__(self, forms: WorkloadForms, errors: dict[int, float], settings: Settings) -> None:
        self._forms, self._errors, self.settings = forms, errors, settings
        self._slack_error = errors[1] / float(1 - forms.load)

    def answer(self, question: Question) -> Answer:
        # A new solver asks again for the moments, so that only those which this question needs count.
        self._errors.clear()
        answer = ClosedForms(self._forms, self.settings).answer(question)
        if is_sympy(answer.value):
            raise _only_floats("For symbols, give a list of them.")
        # No result has a higher power of 1 - load, or a product of more moments, than this.
        power = 2 * max([0, *(read_reward(f).degree for f in question.functions)]) + 4
        error = power * max([self._slack_error, *self._errors.values(), math.ulp(1)])
        if error > self.settings.tolerance:
            raise AccuracyError(
                f"The moments of the service time come from quadrature, which leaves the {question.name} a "
                f"relative error of up to {error:.0e}. Give a list of the moments, or a larger tolerance.",
                answer.value,
                error,
            )
        return dataclasses.replace(answer, correct_digits=-math.log10(error))


def _only_floats(remedy: str) -> NoClosedFormError:
    return NoClosedFormError(f"The moments of this SciPy distribution are known only in floats. {remedy}")
