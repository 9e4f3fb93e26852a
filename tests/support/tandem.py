"""Two queues in series: a kind of process that the package lacks, made by the recipe in docs/architecture.md.

Its states are tuples on an unbounded lattice. The load is so light that one finite chain stands in for it.
"""

import functools
from dataclasses import replace

import numpy as np

from markov_asymptotics import CTMC
from markov_asymptotics.functions.state_function import Tabulated
from markov_asymptotics.processes.dynamics import Annotations, Dynamics, RoughLaw
from markov_asymptotics.processes.events import EventReader
from markov_asymptotics.processes.process import Process, dynamics_of
from markov_asymptotics.processes.spaces import Lattice

ARRIVAL, SERVICE, MOST = 0.25, (1, 2), 26


def moves(state):
    first, second = state
    if first + second < MOST:
        yield (first + 1, second), ARRIVAL, "arrival"
    if first:
        yield (first - 1, second + 1), SERVICE[0]
    if second:
        yield (first, second - 1), SERVICE[1], "departure"


def finite_tandem():
    return CTMC.from_rule((0, 0), moves)


def tandem():
    return Process(Tandem())


class Tandem(Dynamics):
    def __init__(self):
        self.chain = dynamics_of(finite_tandem())
        self.space, self.settings = Lattice(["first", "second"]), self.chain.settings
        self.listed, self.position = np.array(self.chain.space.states), self.chain.space.locate
        self.engine, self.annotations = Engine(self), Annotations({"customers": sum})

    def numbers(self):
        return [ARRIVAL, *SERVICE]

    def float_engine(self):
        return self.engine

    def rough_law(self):
        return RoughLaw(self.listed, self.chain.rough_law().masses)

    def make_simulator(self, step):
        return Simulator(self)

    def make_events(self):
        return Events(self)

    def answer_horizon(self, horizon):
        return self.chain.answer_horizon(self.engine.by_position(horizon, "expand"))


class Engine:
    def __init__(self, tandem):
        self.tandem, self.settings = tandem, tandem.settings
        self.solver = functools.cache(functools.partial(Solver, self))
        self.table = functools.cache(lambda f: Tabulated(tandem.space.values(f, tandem.listed), f.what))

    def answer(self, question):
        return self.tandem.chain.answer(self.by_position(question, "evaluate", "scale"))

    def by_position(self, question, *formulas):
        def translated(formula):
            return formula and (lambda solver: formula(self.solver(solver)))

        return replace(
            question,
            functions=tuple(map(self.table, question.functions)),
            points=tuple(map(self.tandem.position, question.points)),
            **{name: translated(getattr(question, name)) for name in formulas},
        )


class Solver:
    """A solver of the finite chain that takes the lattice's points and functions."""

    def __init__(self, engine, solver):
        self.engine, self.solver, self.position = engine, solver, engine.tandem.position

    def __getattr__(self, name):
        return getattr(self.solver, name)

    def embed(self, function):
        return self.solver.embed(self.engine.table(function))

    def values_at(self, f, points):
        return self.solver.values_at(f, list(map(self.position, points)))

    def density(self, point):
        return self.solver.density(self.position(point))

    def deviation(self, source, target):
        return self.solver.deviation(self.position(source), self.position(target))

    def passage_time(self, source, target):
        return self.solver.passage_time(self.position(source), self.position(target))


class Events(EventReader):
    def __init__(self, tandem):
        self.space, self.position, self.events = tandem.space, tandem.position, tandem.chain.events
        self.names = self.events.names

    def marks(self, selection, amount):
        pairs = {tuple(map(self.position, pair)) for pair in selection.pairs}
        return self.events.marks(selection._replace(pairs=pairs), amount)

    def moves(self, marks, points):
        return self.events.moves(marks, points)


class Simulator:
    discrete = False

    def __init__(self, tandem):
        self.tandem, self.simulator = tandem, tandem.chain.simulator()
        self.rows_per_time = self.simulator.rows_per_time

    def run(self, horizon, starts, rng):
        positions = [self.tandem.position(state) for state in self.tandem.space.labels(starts)]
        return self.simulator.run(horizon, np.array(positions), rng)

    def final_state(self, path):
        return self.tandem.listed[self.simulator.final_state(path)]
