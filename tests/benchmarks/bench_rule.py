"""A million states from a rule, beside a loop that only calls the rule.

The rule is cheap, which makes the target hard to meet: merely telling new states from old ones takes about
three times as long as calling it. So one row compares with a search that does only that.
"""

import itertools

from harness import Row, beside, check_agreement, seconds, within

import markov_asymptotics as ma

CAPACITY = 999


def plain(state):
    first, second = state
    if first < CAPACITY:
        yield (first + 1, second), 0.9
    if first and second < CAPACITY:
        yield (first - 1, second + 1), 1.0
    if second:
        yield (first, second - 1), 1.1


def named(state):
    first, second = state
    if first < CAPACITY:
        yield (first + 1, second), 0.9, "arrival"
    if first and second < CAPACITY:
        yield (first - 1, second + 1), 1.0, "transfer"
    if second:
        yield (first, second - 1), 1.1, "departure"


def bare_loop(rule, states):
    for state in states:
        for _ in rule(state):
            pass


def bare_search(rule):
    """The least that any search must do: it keeps no transition and checks nothing."""
    states, seen = [(0, 0)], {(0, 0)}
    for state in states:
        for move in rule(state):
            if move[0] not in seen:
                seen.add(move[0])
                states.append(move[0])


def customers(state):
    return state[0] + state[1]


def run():
    states = list(itertools.product(range(CAPACITY + 1), repeat=2))
    for name, rule in {"without event names": plain, "with event names": named}.items():
        peer, _ = seconds(lambda rule=rule: bare_loop(rule, states))
        time, chain = seconds(lambda rule=rule: ma.CTMC.from_rule((0, 0), rule), 2)
        check_agreement(len(chain.states), len(states), 0)
        yield within(f"`from_rule`, 10⁶ states, {name}", time, peer, "a loop that calls the rule", 3)
    search, _ = seconds(lambda: bare_search(named), 2)
    measured = f"{time / search:.2f} times a search that only lists the states {beside(time, search)}"
    yield Row("`from_rule`, 10⁶ states, with event names", measured, "none", True)
    peer, _ = seconds(lambda: [customers(state) for state in chain.states])
    time, _ = seconds(lambda: chain.time_average(lambda state: state[0] + state[1]))
    yield within("A reward function on 10⁶ states", time, peer, "a loop that calls it", 3)
