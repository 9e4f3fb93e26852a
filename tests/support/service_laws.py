"""Laws with a given squared coefficient of variation, and how well a fit keeps a queue's variances."""

import math

import numpy as np
from scipy import optimize, special, stats

from markov_asymptotics import PhaseType, models


def gamma(variation, mean=1):
    return stats.gamma(1 / variation, scale=mean * variation)


def lognormal(variation, mean=1):
    return stats.lognorm(math.sqrt(math.log1p(variation)), scale=mean / math.sqrt(1 + variation))


def weibull(variation, mean=1):
    power = optimize.brentq(lambda x: special.binom(2 * x, x) - 1 - variation, 0.01, 10, xtol=1e-15)
    return stats.weibull_min(1 / power, scale=mean / math.gamma(1 + power))


def error_of_fit(law):
    """The largest relative error in σ² of the number present, the workload and the wait, at load 0.8."""

    def variances(service):
        queue = models.mg1_workload(0.8, service)
        averages = queue.time_average(), queue.customer_average(None, "arrival")
        number = queue.little("customers", "arrival").natural_variance
        return np.array([number, *(average.asymptotic_variance for average in averages)])

    return abs(variances(PhaseType.fit(law)) / variances(law) - 1).max()
