"""The frequentist estimators as functions on arrays, without PyMC or any m × m matrix.

Wherever a function takes `kappa`, give a family's name, or `inverse(name, lam=...)` if it has
parameters.
"""

from bayesfh.analytic.area.back import crude, exact, hirose, naive, slud_maiti
from bayesfh.analytic.area.eblup import AreaFit, fit_fay_herriot, linear_mse
from bayesfh.analytic.area.mse import crude_mse, hirose_mse, hirose_terms, slud_maiti_mse
from bayesfh.analytic.area.second_stage import second_stage
from bayesfh.analytic.numerics.exp_sum import ExpSum, fit_exp_sum
from bayesfh.analytic.numerics.quadrature import gauss_hermite, gauss_legendre, monte_carlo, taylor
from bayesfh.analytic.unit.nested import UnitFit, fit_nested_error
from bayesfh.population.covariate_means.calibration import empirical_likelihood_weights
from bayesfh.transforms.setup import inverse

__all__ = [
    "AreaFit",
    "ExpSum",
    "UnitFit",
    "crude",
    "crude_mse",
    "empirical_likelihood_weights",
    "exact",
    "fit_exp_sum",
    "fit_fay_herriot",
    "fit_nested_error",
    "gauss_hermite",
    "gauss_legendre",
    "hirose",
    "hirose_mse",
    "hirose_terms",
    "inverse",
    "linear_mse",
    "monte_carlo",
    "naive",
    "second_stage",
    "slud_maiti",
    "slud_maiti_mse",
    "taylor",
]
