"""Lattice chains that several tests use, and the same chains cut off state by state."""

import markov_asymptotics as ma
from markov_asymptotics.processes.process import dynamics_of

_DESCRIPTIONS = {}


def lattice(variables, moves, start=None, discrete=False, **options):
    chain = ma.LatticeChain(variables, moves, start, discrete, **options)
    _DESCRIPTIONS[chain] = variables, moves, discrete
    return chain


def series(arrival, *services, capacity=None, **options):
    names = ["first", "second", "third", "fourth", "fifth"][: len(services)]
    moves = [({names[0]: 1}, arrival, "arrival"), ({names[-1]: -1}, services[-1], "departure")]
    moves += [({a: -1, b: 1}, rate) for a, b, rate in zip(names, names[1:], services, strict=False)]
    return lattice(dict.fromkeys(names, capacity), moves, **options)


def cut_by_hand(chain, keeps, **options):
    """The states that `keeps` accepts, found by `from_rule` from the description that `lattice` was given."""
    variables, moves, discrete = _DESCRIPTIONS[chain]
    tops = list(variables.values())

    def rule(state):
        state, rest = type(start)(*state), 1
        for change, rate, *event in moves:
            if not callable(change):
                target = tuple(x + change.get(name, 0) for name, x in zip(variables, state, strict=True))
            else:
                target = tuple(change(state))
            if all(x >= 0 and (top is None or x <= top) for x, top in zip(target, tops, strict=True)):
                value = rate(state) if callable(rate) else rate
                if keeps(target):
                    rest -= value
                    yield target, value, *event
        if discrete:
            yield tuple(state), max(rest, 0)

    start = dynamics_of(chain).annotations.initial
    return (ma.DTMC if discrete else ma.CTMC).from_rule(tuple(start), rule, **options)
