import numpy as np
import pytest
from hypothesis import settings
from support.special_values import assert_continuous

from markov_asymptotics.arithmetic.inputs import has_symbols
from markov_asymptotics.solvers.protocol import Answer

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def closed_forms_hold_at_special_values():
    """Every formula that an engine gives in any test is tried at special values afterwards."""
    formulas, make = {}, Answer.__init__

    def record(answer, *arguments, **keywords):
        make(answer, *arguments, **keywords)
        if answer.arithmetic == "exact":
            for value in answer.value.flat if isinstance(answer.value, np.ndarray) else [answer.value]:
                if has_symbols([value]):
                    formulas[value, answer.conditions] = None

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Answer, "__init__", record)
        yield
    for formula, conditions in formulas:
        assert_continuous(formula, conditions)
