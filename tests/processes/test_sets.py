"""The ways to give a set of states, and to give it wrongly."""

import numpy as np
import pytest
from support.lattices import series

import markov_asymptotics as ma
from markov_asymptotics import models


@pytest.mark.parametrize(
    "target",
    [
        {3, 4},
        [4, 3],
        (3, 4),
        range(3, 5),
        np.array([3, 4]),
        lambda n: n > 2,
        np.arange(5) > 2,
        [False, False, False, True, True],
        {3: 1, 4: 1, 0: 0},
        3,
    ],
)
def test_each_way_gives_the_same_set(target):
    queue = models.mm1(arrival=1, capacity=4)
    assert queue.first_passage(target).mean(0) == pytest.approx(6)
    assert queue.mean_first_passage(0, target) == pytest.approx(6)


def test_a_name_is_a_label_or_a_state():
    assert models.erlang_loss(arrival=1, servers=2).first_passage("full").mean(0) == pytest.approx(3)
    machine = ma.CTMC([[-2, 2], [1, -1]], states=["up", "down"])
    assert machine.first_passage("down").mean("up") == 0.5
    with pytest.raises(ma.InvalidModelError, match=r"no state or label 'dwon'\. Did you mean 'down'"):
        machine.first_passage("dwon")


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda p: p.first_passage(set()), "No state is in"),
        (lambda p: p.first_passage([]), "No state is in"),
        (lambda p: p.first_passage(lambda n: n in (-1,)), "No state (is|was found) in"),
        (lambda p: p.first_passage(None), "Give the target as"),
        (lambda p: p.first_passage("ful"), "no state or label 'ful'"),
        (lambda p: p.first_passage(-1), "no state -1"),
        (lambda p: p.first_passage(lambda n: 2), "has the value 2"),
        (lambda p: p.between({1, 2}, {2, 3}), "is in both"),
        (lambda p: p.first_passage(1).moment(0), "1 or more"),
        (lambda p: p.first_passage(1).moment(1.5, 0), "whole number"),
        (lambda p: p.first_passage(1).cdf(-1, 0), "0 or more"),
        (lambda p: p.first_passage(1).total(series(0.5, 1).time_average(), 0), "same process"),
    ],
)
@pytest.mark.parametrize(
    "process",
    [models.mm1(0.5, capacity=4), models.mm1(0.5), series(0.5, 1)],
    ids=["finite", "unbounded", "lattice"],
)
def test_bad_input_is_named(process, ask, words):
    with pytest.raises(ma.InvalidModelError, match=words):
        ask(process)


def test_zeros_and_ones_have_two_readings():
    with pytest.raises(ma.InvalidModelError, match="could hold states"):
        models.mm1(0.5, capacity=2).first_passage([0, 0, 1])


@pytest.mark.parametrize("capacity", [None, 9])
def test_a_tuple_of_one_number_is_not_compared_with_a_number(capacity):
    queue = series(0.5, 1, capacity=capacity)
    for ask in (queue.first_passage, queue.time_average):
        with pytest.raises(ma.InvalidModelError, match=r"Write s\[0\]"):
            ask(lambda n: n != 0)
    assert queue.first_passage(lambda s: s != (0,)).mean(0) == pytest.approx(2)


def test_a_vast_range_and_a_bare_number_point_to_a_test():
    with pytest.raises(ma.InvalidModelError, match="lambda n: n >= 10"):
        models.mm1(0.5).first_passage(range(10, 10**9))
    with pytest.raises(ma.InvalidModelError, match="'first', 'second'"):
        series(0.5, 1, 1).first_passage(0)
