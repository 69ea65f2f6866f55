"""The laws of a direct estimate against SciPy, and their integrals against brute force."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import assert_within_error
from numpy.testing import assert_allclose
from scipy import stats

from bayesfh.analytic import inverse
from bayesfh.analytic.numerics.conditional import Conditional, Integrand
from bayesfh.survey.laws.gamma import GammaLaw
from bayesfh.survey.laws.normal import NormalLaw
from bayesfh.survey.laws.rate import CountLaw, RateLaw

Y = np.array([0.05, 0.25, 0.5, 0.95])
SIZES = np.array([20.0, 4.0, 1e6, 40.0])
LAWS = {
    "gamma": GammaLaw(Y, SIZES, (0.0, np.inf)),
    "rate": RateLaw(np.array([0, 0.25, 0.5, 1]), SIZES + 0.4, (0.0, 1.0)),
    "normal": NormalLaw(Y, SIZES),
}


def test_densities_and_tails_are_scipys():
    mean = np.array([0.1, 0.4, 0.5003, 0.8])
    counts = np.array([0, 1, 500_000, 40])
    gamma = stats.gamma(SIZES, scale=mean / SIZES)
    normal = stats.norm(mean, SIZES**-0.5)
    binomial = stats.binom(SIZES, mean)
    cases = [
        (LAWS["gamma"], gamma.logpdf(Y), gamma.cdf(Y)),
        (LAWS["normal"], normal.logpdf(Y), normal.cdf(Y)),
        (CountLaw(counts / SIZES, SIZES, (0, 1)), binomial.logpmf(counts), binomial.cdf(counts)),
    ]
    for law, log_density, up_to in cases:
        assert_allclose(law.log_peak() - law.deviance(mean) / 2, log_density, atol=1e-7)
        assert_allclose(law.tail(mean)[1], up_to, atol=1e-9)
    assert_allclose(cases[2][0].tail(mean)[0], binomial.cdf(counts - 1), atol=1e-9)


@pytest.mark.parametrize("name", LAWS)
def test_simulated_estimates_have_the_laws_mean_and_variance(name):
    law, count = LAWS[name], 40_000
    mean = np.array([0.1, 0.4, 0.5, 0.8])
    errors = law.simulate(mean, np.random.default_rng(0).random((count, 4))) - mean
    variance = law.variance_function(mean) / law.precision
    assert_within_error(errors.mean(axis=0), np.sqrt(variance / count))
    assert_within_error((errors**2).mean(axis=0) - variance, (errors**2).std(axis=0) / count**0.5)


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.parametrize("deviance", [0.1, 4, 40, 400])
def test_no_mean_with_a_small_deviance_is_left_out(name, deviance):
    law = LAWS[name]
    means = np.linspace(max(law.ends[0], -12), min(law.ends[1], 100), 200_001)[:, None]
    low, high = law.means_within(np.full(4, deviance))
    assert ((means >= low) & (means <= high))[law.deviance(means) <= deviance].all()


@pytest.mark.parametrize(
    ("law", "family", "lam"),
    [
        ("gamma", "box-cox", 0),
        ("gamma", "box-cox", 1),
        ("gamma", "modulus", 0.5),
        ("normal", "box-cox", 1.5),
        ("rate", "logit", None),
        ("rate", "bounded-box-cox", 1),
        ("rate", "bounded-box-cox", -0.5),
        ("rate", "arcsine", None),
    ],
)
def test_the_conditional_matches_brute_force(law, family, lam):
    """Censored and folded mass included. 1e-3 allows for the kinks, which both rules meet."""
    law = replace(LAWS[law], precision=np.minimum(LAWS[law].precision, 3000))
    link = inverse(family, lam=lam)
    synthetic, sd = link.forward(np.array([0.1, 0.3, 0.45, 0.8])), np.array([0.4, 0.3, 0.05, 0.6])
    count = 20_000
    found = Conditional(Integrand(law, link, {}, np.tile(synthetic, (count, 1)), sd))

    t = np.linspace(-9, 9, 100_001)[:, None]
    means = link.inverse(synthetic + sd * t)
    mass = np.exp(law.log_peak() - law.deviance(means) / 2) * stats.norm.pdf(t) * (t[1] - t[0])
    total = mass.sum(axis=0)

    def expected(values):
        return (mass * values).sum(axis=0) / total

    outcome_sd = np.sqrt(expected((means - expected(means)) ** 2))
    assert_allclose(found.log_density[0], np.log(total), atol=1e-3)
    assert_allclose((found.outcome.mean[0] - expected(means)) / outcome_sd, 0, atol=2e-3)
    assert_allclose(np.sqrt(found.outcome.variance[0]), outcome_sd, rtol=2e-3)
    assert_allclose(found.effect.mean[0], expected(t), atol=1e-3)

    drawn = (found.draw(np.random.default_rng(0)) - synthetic) / sd
    for area, cumulative in enumerate((np.cumsum(mass, axis=0) / total).T):
        ranks = np.interp(drawn[:, area], t[:, 0], cumulative)
        assert stats.kstest(ranks, "uniform").pvalue > 1e-5
