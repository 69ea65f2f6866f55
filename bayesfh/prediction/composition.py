"""Doubt about the population's covariates: an old census has drifted, and a survey is a sample.

What matters of the covariates is each unit's prediction, its index. Area i's true mean index is
that of the given population, L_i, plus an error t_i, which is drawn and added to its units' θ.

    t_i ~ N(a_i + d, P_i + σ_d²),    m_i - L_i ~ N(t_i, V_i).

m_i is the sample's weighted mean index, and V_i its design variance. a_i and P_i are for a survey's
sampling error, and are 0 for a census. d and σ_d are for drift, and are 0 without it.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from bayesfh.data.labels import factorise, locate
from bayesfh.data.survey_design.design import SurveyDesign
from bayesfh.data.table import column, incomplete_rows
from bayesfh.data.units import UnitData
from bayesfh.model.draws import Draws
from bayesfh.model.terms.shrunk import ShrunkCoefficients, SmoothTerms
from bayesfh.population.census.scan import ScannedCensus, unit_counts
from bayesfh.population.digest import SampleIndex
from bayesfh.population.target import Target
from bayesfh.runtime.arrays import Array, blocks
from bayesfh.runtime.streams import normals_by_key, stream
from bayesfh.survey.variances.design_smoothing import AreaDesigns

_DRIFT_PRIOR = 0.15
"""The scale of σ_d's half-normal prior, as a share of the index's sd among the sampled units."""


class MeanIndex(NamedTuple):
    """The mean index in each of the population's areas, and its variance: infinite if unknown."""

    mean: Array
    variance: Array


def sample_index(data: UnitData, draws: Draws, people: Array | None) -> SampleIndex:
    """At the posterior means of the coefficients. All sampled areas inform the variances."""
    terms = (draws.terms.get(term.symbol) for term in (ShrunkCoefficients, SmoothTerms))
    slopes = np.hstack([draws.beta, *(term for term in terms if term is not None)]).mean(axis=0)
    index = data.all_columns @ slopes

    design = data.survey.for_people(data.members(people))
    means, variances = _of_survey(design, index, data.groups.codes, len(data.keys))
    return SampleIndex(slopes, means, variances, float(index.std()))


def composition_errors(target: Target, draws: Draws, seed: int) -> tuple[Array, Array]:
    """Draws of t on the normalised scale, as (draws, the population's areas); and draws of σ_d."""
    data, census = target.data, target.population
    assert isinstance(census, ScannedCensus)
    index = target.digest.index if target.digest else sample_index(data, draws, target.people)
    given = _of_population(target, census, index.slopes)
    places = locate(census.area_keys, data.keys)
    sampled = MeanIndex(np.r_[index.means, 0][places], np.r_[index.variances, np.inf][places])

    # A survey's area means vary more than the true ones, and are shrunk as by Fay and Herriot.
    # One that lies far out is taken to be an outlier, with its own distance as its prior's sd.
    distances = given.mean - given.mean.mean()
    between = max(distances.var() - given.variance.mean(), distances.var() / 4, 1e-12)
    noise_share = given.variance / np.maximum(between + given.variance, distances**2)
    prior_mean = -noise_share * distances
    prior_variance = (1 - noise_share) * given.variance

    gaps = sampled.mean - given.mean - prior_mean
    common = drift_sd = np.zeros((len(draws), 1))
    if target.request.drift:
        variances = prior_variance + sampled.variance
        rng = stream(seed, "drift")
        common, drift_sd = _drift(gaps, variances, _DRIFT_PRIOR * index.sd, len(draws), rng)

    variance = prior_variance + drift_sd**2
    gain = variance / (variance + sampled.variance)
    normals = normals_by_key(seed, "composition", census.area_keys, len(draws))
    mean = prior_mean + common + gain * (gaps - common)
    return mean + np.sqrt((1 - gain) * variance) * normals, drift_sd[:, 0]


def _drift(
    gaps: Array, variances: Array, scale: float, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Columns of draws of d and σ_d, given gaps ~ N(d, σ_d² + variances). d has a flat prior.

    σ_d is drawn on a grid that reaches past the gaps' own spread, so that they can overrule its
    prior.
    """
    is_sampled = np.isfinite(variances)
    gaps, variances = gaps[is_sampled], variances[is_sampled]
    grid = (np.arange(400) + 0.5) / 400 * max(4 * scale, 2 * gaps.std(), 1e-9)
    precisions = 1 / (grid[:, None] ** 2 + variances)  # (grid, areas)
    total = precisions.sum(axis=1)
    means = precisions @ gaps / total

    squares = np.sum(precisions * (gaps - means[:, None]) ** 2, axis=1)
    log_likelihood = (np.log(precisions).sum(axis=1) - np.log(total) - squares) / 2
    log_posterior = log_likelihood - (grid / max(scale, 1e-9)) ** 2 / 2
    posterior = np.exp(log_posterior - log_posterior.max())
    chosen = rng.choice(len(grid), (count, 1), p=posterior / posterior.sum())
    return rng.normal(means[chosen], total[chosen] ** -0.5), grid[chosen]


def _of_population(target: Target, census: ScannedCensus, slopes: Array) -> MeanIndex:
    columns, count = census.columns, len(census.area_keys)
    design = None if target.request.census is None else target.request.census.design
    sums = np.zeros((2, count))
    for table in census.source.batches(columns.needed):
        is_complete = ~incomplete_rows(table, columns.without_gaps)[0]
        table = table[is_complete]
        index = _index_of(table, target, slopes)
        codes, _, keys = factorise(column(table, columns.area))
        places = locate(keys, census.area_keys)[codes]
        weights = np.prod(unit_counts(table, columns), axis=0)
        if design is not None:  # a survey is in memory, and so comes in one batch
            design = design.take(is_complete)
            return _of_survey(design.for_people(weights / design.weights), index, places, count)
        places = np.maximum(places, 0)  # an area that is not listed has only counts of 0
        sums += np.bincount(places, weights * index, count), np.bincount(places, weights, count)
    return MeanIndex(sums[0] / sums[1], np.zeros(count))


def _index_of(table: pd.DataFrame, target: Target, slopes: Array) -> Array:
    pieces = (table.iloc[block] for block in blocks(len(table), len(slopes), 1 << 22))
    return np.concatenate([np.empty(0), *(target.loader.all_columns(p) @ slopes for p in pieces)])


def _of_survey(design: SurveyDesign, index: Array, places: Array, count: int) -> MeanIndex:
    """Weighted means. Their variances are smoothed, as a mix of a part by unit and one by cluster.

    `places` are the units' areas among `count`.
    """
    present, codes = np.unique(places, return_inverse=True)
    totals = np.bincount(codes, design.weights)
    means = np.bincount(codes, design.weights * index) / totals
    raw = design.total_variance((index - means[codes]) / totals[codes], codes, len(present))

    areas = AreaDesigns.of(design, codes, len(present))
    parts = areas.terms[:, :2]
    usable = (design.clusters_in(codes, len(present)) > 1) & np.isfinite(raw)
    mix = np.array([0, index.var()])
    if usable.any():
        weights = (np.sqrt(np.maximum(areas.df, 1)) / parts[:, 1])[usable]
        mix, _ = nnls(weights[:, None] * parts[usable], weights * (raw / areas.seen)[usable])

    result = MeanIndex(np.zeros(count), np.full(count, np.inf))
    result.mean[present] = means
    result.variance[present] = np.maximum(parts @ mix, 1e-12)
    return result
