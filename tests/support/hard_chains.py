"""Generators of chains on which floats go wrong. Each gives off-diagonal rates and a reward."""

import numpy as np


def _connected(rng, size, density=0.4):
    rates = rng.uniform(0.1, 1, (size, size)) * (rng.random((size, size)) < density)
    rates[np.arange(size), (np.arange(size) + 1) % size] = rng.uniform(0.1, 1, size)
    return rates


def _neighbours(up, down):
    return np.diag(up, 1) + np.diag(down, -1)


def nearly_decomposable(rng, size):
    block = rng.integers(0, 3, size)
    coupling = 10.0 ** -rng.uniform(6, 30)
    return _connected(rng, size, 0.8) * np.where(block[:, None] == block, 1, coupling), rng.normal(size=size)


def wide_rates(rng, size):
    return _connected(rng, size) * 10.0 ** rng.uniform(-12, 12, (size, size)), rng.normal(size=size)


def rare_failure(rng, size):
    rates = _neighbours(10.0 ** -rng.uniform(3, 9, size - 1), rng.uniform(0.5, 2, size - 1))
    rates[-1, 0] += 0.1
    failed = np.arange(size) == size - 1
    return rates, (failed if rng.random() < 0.5 else ~failed) * 1.0


def huge_offset(rng, size):
    return _connected(rng, size), 10.0 ** rng.integers(8, 16) + rng.integers(0, 5, size)


def deep_modes(rng, size):
    slope = 10.0 ** (rng.uniform(2, 12) * np.sin(np.linspace(0, rng.uniform(4, 14), size - 1)))
    return _neighbours(slope, np.ones(size - 1)), np.arange(size, dtype=float)


def unseen_slow_mode(rng, size):
    half = max(size // 2, 2)
    switch = 10.0 ** -rng.uniform(8, 25) * np.array([[0, 1], [rng.integers(1, 4), 0]])
    rates = np.kron(np.eye(2), _connected(rng, half)) + np.kron(switch, np.eye(half))
    return rates, np.tile(rng.normal(size=half), 2)


def beyond_range(rng, size):
    rates = _neighbours(10.0 ** -rng.uniform(40, 120, size - 1), rng.uniform(0.5, 2, size - 1))
    if rng.random() < 0.5:
        rates[-1, 0] += 1
    return rates, (np.arange(size) >= size - 2) * 1.0


def extreme_scale(rng, size):
    return _connected(rng, size) * 10.0 ** rng.uniform(-280, 280), rng.normal(
        size=size
    ) * 10.0 ** rng.uniform(-200, 200)


def with_transient_states(rng, size):
    rates, reward = wide_rates(rng, size)
    rates = np.pad(rates, (0, 3))
    rates[size:] = 10.0 ** rng.uniform(-12, 12, (3, size + 3))
    return rates, np.append(reward, rng.normal(size=3))


def symmetric_with_zeros(rng, size):
    rates = _connected(rng, 2 * (size // 2) + 1)
    return rates + rates[::-1, ::-1], np.arange(len(rates)) - len(rates) // 2 * 1.0


KINDS = [
    nearly_decomposable,
    wide_rates,
    rare_failure,
    huge_offset,
    deep_modes,
    unseen_slow_mode,
    beyond_range,
    extreme_scale,
    with_transient_states,
    symmetric_with_zeros,
]


def hard_chain(kind, seed, size):
    """Half of the chains have their states shuffled."""
    rng = np.random.default_rng(seed)
    rates, reward = kind(rng, size)
    np.fill_diagonal(rates, 0)
    order = rng.permutation(len(rates)) if rng.random() < 0.5 else np.arange(len(rates))
    return rates[np.ix_(order, order)], reward[order]
