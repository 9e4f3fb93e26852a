"""The constants of a run cut into cycles. Fox and Glynn (1987)."""

from __future__ import annotations

from ..arithmetic.outputs import Scalar
from ..runtime.global_state import cached_property
from .analysis import Analysis, Derived
from .context import Context
from .customer import counted_events
from .recipes import Combination, LumpSums, RewardRate

_NO_CYCLES = (
    "There are no cycles: these states are entered from outside at a long-run rate of 0. "
    "Choose some, but not all, of the states that the process keeps visiting."
)


class Cycles(Derived[Analysis]):
    """Cycles that start whenever the process enters a set of states. They need not be independent.

    Over `n` cycles, the ratio estimator of the time average has the variance
    `variance / (mean_length**2 * n)` and the bias `-beta / (mean_length**2 * n)`.

    >>> from markov_asymptotics import CTMC
    >>> CTMC([[-1, 1], [2, -2]], arithmetic="exact").cycles({0}).beta
    -1/6
    """

    _shown = ("rate", "mean_length", "variance", "beta", "conditions")

    def __init__(self, process: Context, reward: RewardRate, entries: LumpSums) -> None:
        super().__init__(Analysis(process, [reward, entries], self._compute_basics))
        self._reward, self._entries = reward, entries
        self._count = counted_events(process, entries, _NO_CYCLES)

    @property
    def rate(self) -> Scalar:
        """The number of cycles in a unit of time."""
        return self._count.mean

    @cached_property
    def mean_length(self) -> Scalar:
        """The mean length of a cycle, `1 / rate`."""
        return self._analysis.ask("mean_length", lambda s: 1 / self._entries.expand(s).mean)

    @cached_property
    def variance(self) -> Scalar:
        """The variance per cycle of the centred reward, covariances between cycles included. Eq. 1.29."""
        total = self._reward.total
        return self._analysis.covariance("variance", total, total, per=lambda s: self._entries.expand(s).mean)

    @cached_property
    def beta(self) -> Scalar:
        """The covariance per cycle of the centred reward and the length. Eq. 2.12."""
        opposite = Combination([(-1, self._reward)])
        rate = self._entries.expand
        return self._analysis.covariance(
            "beta", opposite.total, self._entries.total, lambda s: rate(s).mean * rate(s).mean
        )

    def _compute_basics(self) -> None:
        _ = self.mean_length, self.variance
