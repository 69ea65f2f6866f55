"""A model for sampling variances that are themselves estimates."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import betaln

from bayesfh.runtime.arrays import Array

_POWER_PRIOR = 1.0, 0.3  # the mean and sd of b
_LOG_DF_PRIOR = np.log(8.0), 0.5  # and of log ν
_LOG_DF_LIMITS = np.log([1.0, 30.0])


@dataclass(frozen=True)
class Pooling:
    """An estimate r_i of a relative variance c_i, on d_i degrees of freedom, follows

        r_i ~ c_i χ²(d_i)/d_i,    c_i ~ φ n_i^-b ν/χ²(ν).

    So c_i is a curve in the sample size times the area's own factor, and r_i over that curve has
    Fisher's F(d_i, ν) distribution (Smyth 2004; You and Chapman 2006).

    Attributes
    ----------
    level, power : φ and b. b is 1 under simple random sampling from large populations.
    prior_df : ν. The less the areas' own factors differ, the larger it is.
    """

    level: float
    power: float
    prior_df: float

    @classmethod
    def fit(cls, relative: Array, n: Array, df: Array) -> "Pooling":
        """The posterior mode, whose priors decide where areas are few. All are of shape (areas,).

        φ is then scaled so that the estimates average their curve, as they are unbiased. The mode's
        own φ would give the harmonic mean of the c_i, and intervals that are too short on average.
        """
        log_size = np.log(n) - np.log(n).mean()
        log_relative = np.log(relative) - np.log(relative).mean()

        def loss(parameters: Array) -> float:
            log_level, power, log_prior_df = parameters
            prior_df = np.exp(log_prior_df)
            # d·F/ν is beta prime, and this is the density of its logarithm.
            log_ratio = log_relative - log_level + power * log_size + np.log(df / prior_df)
            doubled = df * log_ratio - (df + prior_df) * np.logaddexp(0, log_ratio)
            log_likelihood = (doubled / 2 - betaln(df / 2, prior_df / 2)).sum()
            penalty = _penalty(power, *_POWER_PRIOR) + _penalty(log_prior_df, *_LOG_DF_PRIOR)
            return float(penalty - log_likelihood)

        optimum = minimize(
            loss,
            [0.0, _POWER_PRIOR[0], _LOG_DF_PRIOR[0]],
            method="L-BFGS-B",
            jac="3-point",
            bounds=[(None, None), (None, None), _LOG_DF_LIMITS],
            options={"ftol": 1e-14, "gtol": 1e-7},
        )
        shape = cls(1.0, float(optimum.x[1]), float(np.exp(optimum.x[2])))
        level = np.average(relative / shape.curve(n), weights=shape.own_weight(df))
        return replace(shape, level=float(level))

    def curve(self, n: Array) -> Array:
        return self.level * n**-self.power

    def own_weight(self, df: Array) -> Array:
        """d/(d + ν), which rises to 1, so that a large survey's variances count as known."""
        return df / (df + self.prior_df)


def _penalty(value: float, mean: float, sd: float) -> float:
    """Minus a normal prior's log density."""
    return ((value - mean) / sd) ** 2 / 2
