"""Every question, picture and experiment, put to every kind of process."""

import functools
import inspect
import math
import re
from pathlib import Path
from typing import NamedTuple

import pytest
import sympy
from matplotlib.figure import Figure
from scipy import stats
from support.lattices import cut_by_hand, series

import markov_asymptotics as ma
from markov_asymptotics import models, plot
from markov_asymptotics.processes.process import Process


class Case(NamedTuple):
    """A process with a reward, two states and, if it jumps, the events at which the reward rises."""

    process: Process
    f: object
    low: object
    high: object
    arrivals: object

    @property
    def average(self):
        return self.process.time_average(self.f)

    @property
    def other(self):
        return self.process.time_average(lambda x: self.f(x) ** 2)

    @property
    def seen(self):
        return self.process.customer_average(self.f, self.arrivals)


def level(x):
    return x


RISES = [(0, 1), (1, 2)]
KINDS = {
    "`CTMC`": lambda: Case(ma.CTMC([[-1, 1, 0], [2, -3, 1], [1, 2, -3]]), level, 0, 2, RISES),
    "`DTMC`": lambda: Case(ma.DTMC([[0.5, 0.5, 0], [0.5, 0.2, 0.3], [0.2, 0.3, 0.5]]), level, 0, 2, RISES),
    "`BirthDeath`, bounded": lambda: Case(models.mm1(0.5, capacity=4), level, 0, 2, "arrival"),
    "`BirthDeath`, unbounded": lambda: Case(models.mm1(0.3), level, 0, 2, "arrival"),
    "`BirthDeath`, unbounded, with symbols": lambda: Case(
        models.mm1(sympy.Symbol("rho", positive=True)), level, 0, 2, "arrival"
    ),
    "`Diffusion`": lambda: Case(models.ornstein_uhlenbeck(1, 1, mean=2), level, 1, 2, "arrival"),
    "M/G/1 workload": lambda: Case(models.mg1_workload(0.25, stats.expon()), level, 0, 2, "arrival"),
    "`LatticeChain`": lambda: Case(series(0.25, 1, 2), sum, (0, 0), (1, 1), "arrival"),
}


def at(case, values, state):
    return values(state) if callable(values) else values[case.process.states.index(state)]


def drawn(picture, *arguments):
    ax = picture(*arguments, ax=Figure().add_subplot())
    assert ax.has_data()
    return ax.dataLim.height


# Each gives one number that is not 0.
QUESTIONS = {
    "stationary": lambda c: at(c, c.process.stationary(), c.high),
    "log_stationary": lambda c: at(c, c.process.log_stationary(), c.high),
    "deviation_matrix": lambda c: c.process.deviation_matrix(c.high, c.low),
    "fundamental_matrix": lambda c: at(c, c.process.fundamental_matrix(target=c.low), c.high),
    "mean_first_passage": lambda c: c.process.mean_first_passage(c.high, c.low),
    "solve_poisson": lambda c: at(c, c.process.solve_poisson(centred(c)), c.low),
    "first_passage": lambda c: c.process.first_passage({c.low}).variance(c.high),
    "between": lambda c: c.process.between(c.low, c.high).rate,
    "apply_generator": lambda c: at(c, c.process.apply_generator(lambda x: c.f(x) ** 2), c.high),
    "generator": lambda c: c.process.generator()[0, 1],
    "transition_matrix": lambda c: c.process.transition_matrix()[0, 1],
    "period": lambda c: c.process.period,
    "is_reversible": lambda c: 1 + c.process.is_reversible,
    "reversed": lambda c: c.process.reversed().time_average(c.f).bias(c.low),
    "kemeny_constant": lambda c: c.process.kemeny_constant(),
    "spectral_gap": lambda c: c.process.spectral_gap(),
    "closed_classes": lambda c: len(c.process.closed_classes),
    "absorption": lambda c: c.process.absorption(c.low)[0],
    "event_rate": lambda c: c.process.event_rate(c.arrivals).asymptotic_variance,
    "customer_average": lambda c: c.seen.asymptotic_variance,
    "little": lambda c: c.process.little(c.f, c.arrivals).wait_variance,
    "cycles": lambda c: c.process.cycles(c.low, c.f).variance,
    "mean": lambda c: c.average.mean,
    "stationary_variance": lambda c: c.average.stationary_variance,
    "asymptotic_variance": lambda c: c.average.asymptotic_variance,
    "correlation_time": lambda c: c.average.correlation_time,
    "second_order": lambda c: c.average.second_order,
    "bias": lambda c: c.average.bias({c.low: 0.75, c.high: 0.25}),
    "potential": lambda c: at(c, c.average.potential, c.low),
    "cumulant": lambda c: c.other.cumulant(3),
    "limit": lambda c: c.average.limit(c.high),
    "sensitivity": lambda c: ma.sensitivity(lambda k: k * c.average, k=2).asymptotic_variance["k"],
    "plan": lambda c: c.average.plan(relative_error=0.1, start=c.high).events or 1,
    "covariance": lambda c: ma.covariance(c.average, c.other)[0, 1],
    "control_variates": lambda c: ma.control_variates(c.average, c.other).variance_ratio,
    "autocovariance": lambda c: c.average.autocovariance(1),
    "finite_horizon": lambda c: c.average.finite_horizon(3, start=c.high).mse,
    "simulate": lambda c: c.process.simulate(200, c.high, rng=1).time_average(c.f).mean,
    "summarize": lambda c: ma.summarize(c.average, 200, rng=1).mean,
    "replicate": lambda c: ma.replicate(c.average, 50, 4, start=c.high, rng=1).mean,
    "cross_check": lambda c: int(ma.cross_check(c.average, rng=1, budget=2e5).passed),
    "plot.stationary": lambda c: drawn(plot.stationary, c.process),
    "plot.potential": lambda c: drawn(plot.potential, c.average),
    "plot.fundamental_matrix": lambda c: drawn(
        functools.partial(plot.fundamental_matrix, states=[c.low, c.high]), c.process
    ),
    "plot.autocovariance": lambda c: drawn(plot.autocovariance, c.average, [0, 1]),
    "plot.finite_horizon": lambda c: drawn(plot.finite_horizon, c.average, None, [1, 2], "bias"),
    "plot.first_passage": lambda c: drawn(plot.first_passage, c.process.first_passage({c.low}), c.high),
    "plot.run_length": lambda c: drawn(plot.run_length, lambda k: c.average + k, [0, 1]),
    "plot.running_average": lambda c: drawn(plot.running_average, c.process.simulate(200, rng=1), c.average),
    "plot.confidence_ellipse": lambda c: drawn(plot.confidence_ellipse, c.seen),
}


def centred(case):
    mean = case.average.mean
    return lambda x: case.f(x) - mean


@functools.cache
def case_of(kind):
    return KINDS[kind]()


@functools.cache
def manual():
    """The cells by question and kind."""
    page = (Path(__file__).parents[1] / "docs/questions.md").read_text(encoding="utf-8")
    lines = [
        [cell.strip() for cell in line.split("|")[1:-1]] for line in page.splitlines() if line[:1] == "|"
    ]
    (_, *kinds), table = lines[0], {}
    for names, *cells in lines[2:]:
        for name in re.findall("`(.*?)`", names):
            table[name] = dict(zip(kinds, cells, strict=True))
    return table


REASONS = {
    "needs jumps": (ma.InvalidModelError, "without jumps"),
    "needs separate states": (ma.InvalidModelError, "continuum"),
    "needs numbers": (ma.MarkovError, "[Gg]ive (a )?number"),
    "not solved": (ma.NoClosedFormError, "[Ff]inite horizons|is not solved"),
    "needs finitely many states": (ma.InvalidModelError, "finite"),
    "needs discrete time": (ma.InvalidModelError, "continuous time"),
}


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("kind", KINDS)
def test_each_cell_answers_or_says_why_not(kind, question):
    outcome, ask = manual()[question][kind], QUESTIONS[question]
    if outcome == "yes":
        value = sympy.sympify(ask(case_of(kind)), strict=True)
        assert 0 < abs(float(value.subs(dict.fromkeys(value.free_symbols, 0.3)))) < math.inf
    else:
        error, words = REASONS[outcome]
        with pytest.raises(error, match=words):
            ask(case_of(kind))


def test_the_table_has_every_question():
    def offered(kind):
        return {name for name in dir(kind) if not name.startswith("_")}

    methods = {name for name in offered(Process) if inspect.isfunction(getattr(Process, name))}
    methods |= {"period", "is_reversible", "closed_classes"}
    functions = {name for name in ma.__all__ if inspect.isfunction(getattr(ma, name))}
    pictures = {f"plot.{name}" for name in plot.__all__}
    without_process = {"read_log", "read_model", "simulate_queue", "plot.little"}
    in_every_row = {"time_average", "conditions", "diagnostics"}
    wanted = (methods | offered(ma.Average) | functions | pictures) - without_process - in_every_row
    assert set(manual()) == set(QUESTIONS) == wanted


@functools.cache
def twins(capacity):
    lattice = case_of("`LatticeChain`")._replace(process=series(0.25, 1, 2, capacity=capacity))
    return lattice, lattice._replace(process=cut_by_hand(lattice.process, lambda s: sum(s) <= 30))


RANDOM = ("plot.", "simulate", "summarize", "replicate", "cross_check")


def is_exact_on_lattices(question):
    return not question.startswith(RANDOM) and manual()[question]["`LatticeChain`"] == "yes"


@pytest.mark.parametrize("capacity", [None, 3])
@pytest.mark.parametrize("question", [name for name in QUESTIONS if is_exact_on_lattices(name)])
def test_a_lattice_gets_the_answers_of_its_finite_chain(question, capacity):
    lattice, finite = map(QUESTIONS[question], twins(capacity))
    assert lattice == pytest.approx(finite, rel=1e-9)


def test_only_processes_asks_for_the_kind_of_a_process():
    package = Path(ma.__file__).parent
    kinds = re.compile(r"isinstance\(.*\b(CTMC|DTMC|FiniteChain|BirthDeath|Diffusion|Workload|\w+Dynamics)\b")
    asking = [file for file in package.rglob("*.py") if kinds.search(file.read_text(encoding="utf-8"))]
    assert {file.relative_to(package).parts[0] for file in asking} == {"processes"}
