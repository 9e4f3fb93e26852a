"""The formulas of the papers, one short function each, to lay beside the page.

They read only the rates of a process, so they are a check on its own methods. In floats each is computed as
written, and a value that rounding has spoilt comes with an `AccuracyWarning`.
"""

from ..errors import AccuracyWarning
from .birth_death import (
    birth_death_bias,
    birth_death_fundamental_matrix,
    burman_variance,
    erlang_loss_variance,
    grassmann_variance,
    stable_burman_variance,
)
from .diffusions import diffusion_bias, diffusion_variance
from .iterative import gauss_seidel_variance, uniformization_variance
from .little import per_customer_covariance, per_time_covariance
from .matrices import (
    inverse_fundamental_matrix,
    inverse_second_order,
    inverse_variance,
    moment_matrix,
    single_inversion,
    spectral_variance,
)
from .passage import (
    passage_bias,
    passage_fundamental_matrix,
    passage_second_order,
    passage_variance,
    regenerative_variance,
    round_trip_variance,
    taboo_times,
    taboo_variance,
)

__all__ = [
    "AccuracyWarning",
    "birth_death_bias",
    "birth_death_fundamental_matrix",
    "burman_variance",
    "diffusion_bias",
    "diffusion_variance",
    "erlang_loss_variance",
    "gauss_seidel_variance",
    "grassmann_variance",
    "inverse_fundamental_matrix",
    "inverse_second_order",
    "inverse_variance",
    "moment_matrix",
    "passage_bias",
    "passage_fundamental_matrix",
    "passage_second_order",
    "passage_variance",
    "per_customer_covariance",
    "per_time_covariance",
    "regenerative_variance",
    "round_trip_variance",
    "single_inversion",
    "spectral_variance",
    "stable_burman_variance",
    "taboo_times",
    "taboo_variance",
    "uniformization_variance",
]
