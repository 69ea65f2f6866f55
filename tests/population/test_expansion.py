"""Rows that stand for many units: fractional counts, cells of 0/1 outcomes, and surveys' rows."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_within_error
from numpy.testing import assert_allclose
from scipy import stats
from support.surveys import binary, fair, model_of, survey

import bayesfh as bf
from bayesfh.population.fast.binomial import binomial_shares


@pytest.mark.parametrize(
    ("n", "p"), [(1, 0.3), (7, 0.0), (7, 1.0), (40, 0.9), (600, 0.2), (10**6, 1e-5), (10**6, 0.6)]
)
def test_even_uniforms_give_the_binomial_distribution(n, p):
    """Each value's uniforms are one interval, so its frequency is right to within one of them."""
    count = 100_000
    uniforms = (np.arange(count)[:, None] + 0.5) / count
    successes = n * binomial_shares(np.full((count, 1), p), np.array([n]), uniforms)
    values, frequencies = np.unique(successes.round(), return_counts=True)
    assert_allclose(frequencies / count, stats.binom.pmf(values, n, p), atol=1.01 / count)


def cells(count):
    rows = pd.MultiIndex.from_product([range(6), [-1.0, 0.0, 2.0]], names=["area", "x"])
    return rows.to_frame(index=False).assign(people=count * np.tile([1, 2, 5], 6))


@pytest.mark.parametrize("options", [{}, {"subarea": "village"}])
@pytest.mark.parametrize("count", [2, 300])
def test_a_cells_one_draw_is_like_those_of_all_its_people(options, count):
    fit, table = fair(binary(**options)), cells(count)
    together = fit.predict(bf.Census(table, counts="people"), ["mean", "total"])
    each = fit.predict(table.loc[table.index.repeat(table["people"])], ["mean", "total"])
    for name in ("mean", "total"):
        first, second = together.draws(name), each.draws(name)
        root = np.sqrt(len(first))  # given the parameters, the draws are independent
        assert_within_error((first - second).mean(), (first - second).std() / root)
        assert_within_error(np.log(first.std() / second.std()), 1 / root)


def test_cells_may_hold_more_people_than_memory_could_and_add_up_by_region():
    fit, table = fair(binary()), cells(10**8).eval("half = area // 3")
    census = bf.Census(table, counts="people")
    by_area = fit.predict(census, draws=50)
    by_half = fit.predict(bf.Census(table.iloc[::-1], counts="people"), by="half", draws=50)
    assert_allclose(by_area.aggregate("half").draws(), by_half.draws())


def test_fractional_counts_weigh_exactly_and_have_the_noise_of_whole_ones():
    fit = model_of(survey()[0]).fit(engine="grid", draws=2000, seed=1)
    table = cells(4.0)
    whole = fit.predict(table, ["mean", "total"], counts="people")
    more = fit.predict(table.eval("people = 1.01 * people"), ["mean", "total"], counts="people")
    assert_allclose(more.draws("mean"), whole.draws("mean"))
    assert_allclose(more.draws("total"), 1.01 * whole.draws("total"))

    tiny = fit.predict(table.assign(people=0.02), ["mean", "total"], counts="people")
    assert_allclose(tiny.draws("total"), 0.06 * tiny.draws("mean"))
    with pytest.raises(bf.BayesFHError, match="fractional counts, so the function"):
        fit.predict(table.assign(people=0.5), lambda y: y.max(), counts="people")
    with pytest.raises(bf.BayesFHError, match="are negative in 18 rows"):
        fit.predict(table.assign(people=-1), counts="people")
