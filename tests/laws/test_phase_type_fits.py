"""A fitted law has the moments that it claims, few phases, and nearly the variances of the true queue."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from support.service_laws import error_of_fit, gamma, lognormal, weibull

import markov_asymptotics as ma
from markov_asymptotics import PhaseType
from markov_asymptotics.laws.phase_type import fitted


@pytest.mark.parametrize("variation", [0.25, 2])
@pytest.mark.parametrize("family", [gamma, lognormal, weibull])
def test_the_queue_keeps_its_asymptotic_variances(family, variation):
    assert error_of_fit(family(variation)) < 0.01


@pytest.mark.parametrize(("family", "variation"), [(gamma, 0.3), (lognormal, 2), (weibull, 0.25)])
def test_a_fit_is_small_and_does_not_depend_on_the_unit(family, variation):
    law, scaled = (PhaseType.fit(family(variation, mean)) for mean in (1, 3.7e5))
    assert law.phases <= 6
    assert (-1 / law.generator.diagonal()).max() < 20
    np.testing.assert_allclose(scaled.generator * 3.7e5, law.generator, rtol=1e-6)


@settings(derandomize=True, max_examples=5, deadline=None)
@given(st.integers(0, 1000), st.integers(2, 200))
def test_matched_names_the_moments_that_agree(seed, size):
    sample = np.random.default_rng(seed).lognormal(size=size)
    law = PhaseType.fit(sample)
    assert law.matched == tuple(range(1, len(law.matched) + 1)) != ()
    for order in law.matched:
        assert law.moment(order) == pytest.approx(np.mean(sample**order), rel=2e-9)


def test_the_note_says_how_far_off_the_next_moment_is():
    true = lognormal(2)
    law = PhaseType.fit(true)
    assert law.matched == (1, 2, 3, 4)
    assert law.note == (
        "A phase-type law with 3 phases was fitted to the lognorm distribution, so results are approximate. "
        f"It matches moments 1 to 4; moment 5 is {1 - law.moment(5) / 3**10:.0%} too low."
    )
    assert ma.models.mg1_workload(0.5, law).notes == (law.note,)


def test_a_small_law_is_found_again_from_its_moments():
    true = PhaseType.hyperexponential([0.7, 0.2, 0.1], [1, 5, 40])
    law = PhaseType.fit(moments=[true.moment(k) for k in range(1, 6)])
    assert -1 / law.generator.diagonal() == pytest.approx([1, 5, 40])
    assert [PhaseType.fit(moments=given).phases for given in ([2], [1, 5], [1, 1.3])] == [1, 2, 4]


@pytest.mark.parametrize(
    ("law", "stages", "rate"),
    [(stats.expon(scale=4), 1, 0.25), (stats.gamma(60, scale=0.1), 60, 10), (stats.chi2(4), 2, 0.5)],
)
def test_an_erlang_law_is_kept_exactly(law, stages, rate):
    found = PhaseType.fit(law)
    assert (found.phases, found.matched, found.note) == (stages, (), "")
    assert found.generator.diagonal().tolist() == [-rate] * stages


def test_the_moments_of_an_exponential_do_not_make_one():
    times, chances = np.polynomial.laguerre.laggauss(4)
    law = PhaseType.fit(stats.rv_discrete(values=(times, chances)))
    assert (law.phases, law.matched) == (1, (1, 2, 3, 4, 5))


def test_a_fixed_time_and_a_heavy_tail_are_noted():
    for law in (PhaseType.fit(2), PhaseType.fit(moments=[2, 4])):
        assert (law.phases, law.matched) == (50, (1,))
        assert "a fixed time" in law.note and "moment 2 is 2% too high" in law.note
    assert "moment 2 is 10% too high" in fitted(2, most_phases=10).note
    assert "moment 4 is infinite" in PhaseType.fit(stats.lomax(3.5)).note


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "either a law"),
        ({"law": 1, "moments": [1]}, "not both"),
        ({"moments": [1, 0.5]}, "No time has these moments: moment 2"),
        ({"moments": [1, 2, 6, 15]}, "No time has these moments: moment 4"),
        ({"moments": [1, math.inf]}, "Moment 2 of the time is infinite"),
        ({"moments": []}, "at least one"),
        ({"law": stats.pareto(2)}, "Moment 2 of the time is infinite"),
        ({"law": stats.norm(5)}, "no negative values"),
        ({"law": np.array([1, -1])}, "A time is -1"),
        ({"law": np.ones((3, 2))}, "one column"),
        ({"law": [1, 2, 6]}, "may be moments or a sample"),
        ({"law": "lognorm"}, "must be a SciPy distribution"),
    ],
)
def test_what_cannot_be_fitted_is_named(arguments, words):
    with pytest.raises(ma.InvalidModelError, match=words):
        PhaseType.fit(**arguments)
