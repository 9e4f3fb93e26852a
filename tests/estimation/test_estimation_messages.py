"""Errors and warnings about runs carry the options that they name."""

import pickle

import pytest

import markov_asymptotics as ma
from markov_asymptotics.errors import InvalidModelError, Option

PATH = ma.Path([0, 1, 2], [0, 1, 2], end=3)


def options(message):
    return [part.name for part in message.parts if isinstance(part, Option)]


@pytest.mark.parametrize(
    ("call", "names"),
    [
        (lambda: PATH.time_average(warmup=-1), ["warmup"]),
        (lambda: PATH.time_average(warmup="1"), ["warmup"]),
        (lambda: ma.CustomerLog([1], [2]).little(warmup=-1), ["warmup"]),
        (lambda: PATH.time_average(confidence=95), ["confidence"]),
        (lambda: PATH.time_average(method="regenerative"), ["method"]),
        (lambda: PATH.event_rate("arrival"), ["events"]),
        (lambda: PATH.time_average().plan(), ["relative_error", "absolute_error", "run_length"]),
        (lambda: PATH.time_average().plan(run_length=-1), ["run_length"]),
        (lambda: ma.Path([0], [0], end="soon"), ["end"]),
        (lambda: ma.CustomerLog([1], [2], start=3, end=4), ["start", "end"]),
    ],
)
def test_errors(call, names):
    with pytest.raises(InvalidModelError) as caught:
        call()
    assert options(caught.value.args[0]) == names


def test_a_warning_keeps_its_option_in_what_is_derived_from_the_log():
    log = pickle.loads(pickle.dumps(ma.CustomerLog([1000, 1001, 1002], [1001, 1003, 1004])))
    estimate = log.time_average()
    for warnings in (estimate.warnings, log.little(1).warnings, estimate.plan(absolute_error=1).notes):
        assert [options(text) for text in warnings if "start=" in text] == [["start"]]
