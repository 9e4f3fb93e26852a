"""The engine of the workload: closed forms in the moments of the service time, and their error if any."""

from __future__ import annotations

import copy
import dataclasses
import math

from ...arithmetic.inputs import InputNumber, is_sympy
from ...arithmetic.settings import Settings
from ...errors import AccuracyError, Message, NoClosedFormError, Option
from ...runtime.deadline import deadline
from ..protocol import Answer, Engine, Question
from .engine import ClosedForms
from .service import Service
from .workload import WorkloadForms

_SECONDS = 30


def workload_engine(arrival: InputNumber, law: Service, settings: Settings) -> Engine:
    if law.is_measured and settings.arithmetic != "float":
        raise _only_floats(
            Message(
                "Give the arrival rate as a float without ",
                Option("digits", text="`digits`"),
                ", or give a list of the moments.",
            )
        )
    with deadline(_SECONDS):
        forms = WorkloadForms(arrival, law, settings)
    return _FromMeasuredMoments(forms, settings) if law.is_measured else ClosedForms(forms, settings)


class _FromMeasuredMoments:
    """Passes on the error of measured moments, which a load near 1 magnifies."""

    def __init__(self, forms: WorkloadForms, settings: Settings) -> None:
        self._forms, self.settings = forms, settings
        self._slack_error = forms.service.error(1) / float(1 - forms.load)

    def answer(self, question: Question) -> Answer:
        # A new solver asks again for the moments, so that only those which this question needs count.
        forms = copy.copy(self._forms)
        forms.orders = set()
        answer = ClosedForms(forms, self.settings).answer(question)
        if is_sympy(answer.value):
            raise _only_floats("For symbols, give a list of them.")
        # No result has a higher power of 1 - load, or a product of more moments, than this.
        power = question.order * (forms.degree + 2)
        error = power * max([self._slack_error, *map(forms.service.error, forms.orders), math.ulp(1)])
        if error > self.settings.tolerance:
            raise AccuracyError(
                Message(
                    f"The moments of the service time come from quadrature, which leaves the {question.name} "
                    f"a relative error of up to {error:.0e}. Give a list of the moments, or a larger ",
                    Option.bare("tolerance"),
                    ".",
                ),
                answer.value,
                error,
            )
        return dataclasses.replace(answer, correct_digits=-math.log10(error))


def _only_floats(remedy: str) -> NoClosedFormError:
    return NoClosedFormError(
        Message("The moments of this SciPy distribution are known only in floats. ", remedy)
    )
