"""What a function does beyond a mesh, where the process almost never goes."""

from __future__ import annotations

import math

import numpy as np

from ...arithmetic.error_free import EPSILON
from ...errors import AccuracyError
from ...functions.break_points import FARTHEST, NEAREST
from .mesh import Mesh
from .sampling import Sampled
from .solver import DiffusionSolver

# A reward must grow by this factor to make up for the little mass that lies beyond a mesh.
_OUTWEIGHS = 1e7
_DEPTH_OF_FLOATS = 710  # In the log density.
# A share of the mass that is well below the goal of 1e-12.
_NEGLIGIBLE = math.log(1e-14)


def far_cuts(solver: DiffusionSolver) -> set[float]:
    """Where the coefficients leave their power law, or have a step that may lead to another well."""
    mesh, c = solver.mesh, solver.mesh.coefficients
    cuts = {
        x
        for x in c.drift.steps.probes | c.variance.steps.probes
        for side, edge in ((-1, mesh.edges[0]), (1, mesh.edges[-1]))
        if side * (x - edge) > 0 and any(side * c.drift.at(near) > 0 for near in _beside(x))
    }
    if any(reach.has_shells for reach in mesh.reaches) and mesh.masses()[[0, -1]].max() > EPSILON:
        cuts |= far_bends(solver, c.drift) | far_bends(solver, c.variance)
    return cuts


def far_changes(mesh: Mesh, reward: Sampled) -> set[float]:
    """Places that a mesh must reach, because the reward differs there by far more than it does on this one.

    A reward that cannot be followed, and that is nowhere seen to change, is refused.
    """
    steps, c = reward.steps, mesh.coefficients
    mesh.steps_of(reward)
    lower, upper = mesh.span()
    called, masses = reward.attempt(mesh.panels.x), mesh.masses()
    level = called[masses.argmax(), 1]

    def changes(places: list[float]) -> np.ndarray:
        near = np.array([_beside(x) for x in places]).reshape(-1, 2)
        return np.fmax.reduce(abs(reward.attempt(near) - level), axis=1)

    def inside() -> float:
        """Roughly the mean distance from the level."""
        places = [x for x in steps.cuts | steps.places if lower <= x <= upper]
        beside = changes(places) * masses[[mesh.panel_of(x) for x in places]]
        return float(np.nansum(beside) + np.nansum(abs(called - level).max(1) * masses))

    def outside(least: float, profiled: bool) -> set[float]:
        found = set()
        for side, edge, end in ((-1, lower, c.lower), (1, upper, c.upper)):
            places = [x for x in steps.cuts | steps.places if side * (x - edge) > 0]
            if profiled and math.isinf(end):
                x = c.profile(float(edge), side).x
                places += x[abs(reward.attempt(x, outward=True) - level) > least][:1].tolist()
            if places := np.array(places)[changes(places) > least].tolist():
                found.add(min(places) if side > 0 else max(places))
        return found

    if size := inside():
        return outside(_OUTWEIGHS * size, profiled=False)
    if found := outside(0, profiled=True):
        return found
    steps.search(*_widened(mesh), hard=True)
    if (found := outside(0, profiled=False)) or inside():
        return found
    if steps.is_lost or not steps.is_exhausted:
        raise AccuracyError(
            f"{reward.what.capitalize()} was {level:g} wherever it was tried, but it cannot be followed, "
            "so a narrow step may have been missed. Write it with comparisons of the state, as in "
            "lambda x: a <= x < b, or give the constant itself."
        )
    return set()


def far_bends(solver: DiffusionSolver, function: Sampled) -> set[float]:
    """Cuts up to where a function such as `log(x + 1e-40)` leaves the law that the shells continue."""
    mesh, c, cuts = solver.mesh, solver.mesh.coefficients, set[float]()
    for end, reach in zip((c.lower, c.upper), mesh.reaches, strict=True):
        if not reach.has_shells or 0 < abs(end) < math.inf:
            continue
        doublings = np.arange(0, 1020 - abs(math.log2(abs(reach.edges[-1]))), 4)
        x = reach.edges[-1] * 2.0 ** (doublings if end else -doublings)
        logs = np.log(abs(function.attempt(x, outward=True)))
        # Bends fade along powers and their logarithms.
        bends = abs(np.diff(logs[: np.append(abs(logs) < 660, False).argmin()], 2))
        shares = np.array(list(function.steps.places)) / x[0]
        steps = np.log2(shares[shares > 0]) * (1 if end else -1)
        sudden = np.union1d(
            np.flatnonzero(bends[1:] > 2 * bends[:-1] + 1e-9) + 2,
            doublings[:-1].searchsorted(steps[steps > 0]),
        )
        if not len(sudden):
            continue
        inner, outer = (float(solver.log_density(edge)) + math.log(abs(edge)) for edge in reach.edges[-2:])
        log_masses = outer + (outer - inner) * doublings[sudden]
        usual = np.nansum(mesh.masses() * abs(function.attempt(mesh.panels.x[:, 1])))
        gains = np.fmax(logs[sudden] - np.log(usual), 0)
        is_near = (abs(x[sudden]) > NEAREST) & (abs(x[sudden]) < FARTHEST)
        if len(missed := sudden[~is_near & (log_masses + gains > _NEGLIGIBLE)]):
            raise AccuracyError(
                f"{function.what.capitalize()} changes its form near x = {x[missed[-1]]:.0e}, which matters "
                "but is too far out to work at. Rescale the state, or give a smaller domain."
            )
        if len(needed := sudden[is_near & (log_masses + 2 * gains > _NEGLIGIBLE)]):
            cuts.update(x[: needed[-1] + 1].tolist())
    return cuts


def outgrows_the_tail(mesh: Mesh, reward: Sampled) -> bool:
    """Whether the reward or its square rises as fast as a light tail falls, and shows no sign of slowing."""
    c = mesh.coefficients
    for end, reach in zip((c.lower, c.upper), mesh.reaches, strict=True):
        if math.isinf(end) and not reach.has_shells:
            first, last = reach.edges[0], reach.edges[-1]
            x = first + (last - first) * np.array([[0.5, 0.501], [0.999, 1]])
            falls = -(c.drift.attempt(x) / c.variance.attempt(x)).sum(1) * np.diff(x)[:, 0]
            near, far = np.diff(np.log(abs(reward.attempt(x))))[:, 0] / falls + 1e-9
            # Just short of 1, the mean itself converges too slowly to be told from a square that diverges.
            if far >= near - 1e-9 and (0.5 <= far <= 0.95 or far >= 1):
                return True
    return False


def _beside(x: float) -> tuple[float, float]:
    return x - 32 * math.ulp(x), x + 32 * math.ulp(x)


def _widened(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """The edges and masses of the mesh, continued until no float could hold the probability that is left."""
    c, edges, masses = mesh.coefficients, mesh.edges, mesh.masses()
    sides = []
    for side, edge, end, reach in zip((-1, 1), edges[[0, -1]], (c.lower, c.upper), mesh.reaches, strict=True):
        x = np.empty(0)
        if math.isinf(end) and not reach.has_shells:
            x = c.profile(float(edge), side).until(_DEPTH_OF_FLOATS)
        sides.append(x[abs(x - edge) > (edges[-1] - edges[0]) / 64][::side])
    return np.concatenate([sides[0], edges, sides[1]]), np.pad(masses, (len(sides[0]), len(sides[1])))
