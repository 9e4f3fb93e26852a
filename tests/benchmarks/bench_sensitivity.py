"""Five parameters of a dense chain: the derivatives of the mean, the asymptotic variance and the bias.

The peer is central differences, with ten builds and solves by this package. They give no error estimate.
"""

import numpy as np
from harness import check_agreement, faster, seconds

import markov_asymptotics as ma

VALUES = {"a": 0.7, "b": 1.3, "c": 0.9, "d": 2.0, "e": 1.1}


def model(size, power):
    """Each parameter scales the rates into a fifth of the states, so that every entry depends on one."""
    rng = np.random.default_rng(size)
    rates, reward = rng.random((size, size)), rng.random(size)
    np.fill_diagonal(rates, 0)

    def build(**parameters):
        generator = rates * np.repeat(list(parameters.values()), size // 5) ** power
        np.fill_diagonal(generator, -generator.sum(axis=1))
        return ma.CTMC(generator).time_average(reward)

    return build


def quantities(result):
    return result.mean, result.asymptotic_variance, result.bias(0)


def ours(build):
    return np.array([list(found.values()) for found in quantities(ma.sensitivity(build, **VALUES))])


def central_differences(build):
    def at(name, factor):
        return np.array(quantities(build(**VALUES | {name: VALUES[name] * factor})))

    return np.array([(at(p, 1 + 1e-5) - at(p, 1 - 1e-5)) / (2e-5 * x) for p, x in VALUES.items()]).T


def run():
    for shape, power, target in (("linear", 1, 2), ("nonlinear", 0.5, None)):
        build = model(2000, power)
        our_time, found = seconds(lambda build=build: ours(build))
        peer_time, expected = seconds(lambda build=build: central_differences(build), 2)
        error = abs(expected / found - 1).max()
        check_agreement(1 + error, 1, 1e-5)
        work = f"Derivatives by five parameters, dense, 2,000 states, {shape} rates"
        yield faster(work, our_time, peer_time, "central differences", target, peer_error=error)
