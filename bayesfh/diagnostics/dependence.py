"""Checks for residuals that neighbours share, or that all areas share in a period."""

import numpy as np
from scipy import sparse
from scipy.special import chdtrc

from bayesfh.analytic.area.autocorrelation import correlation_tests
from bayesfh.data.areas import AreaData
from bayesfh.data.labels import locate
from bayesfh.data.prepared import ModelData
from bayesfh.data.spatial.graph import Graph
from bayesfh.diagnostics.diagnosis import ALPHA, Check
from bayesfh.diagnostics.residuals import Residuals
from bayesfh.runtime.sparse import indicator_matrix

_SPATIAL = "spatial correlation"


def spatial_residuals(data: ModelData, residuals: Residuals, graph: Graph | None) -> Check | None:
    """Moran's I and Geary's C of the areas' residuals. In a panel, links stay within a period."""
    if graph is None:
        return None
    is_area_level = isinstance(data, AreaData)
    if data.spatial is not None and is_area_level and not residuals.are_given_the_others:
        return Check(_SPATIAL, None, "the spatial effects are among these residuals")
    keys = data.area_keys if isinstance(data, AreaData) else data.keys
    nodes = locate(keys[data.sample], graph.keys)
    weights = graph.matrix
    if isinstance(data, AreaData) and data.panel is not None:
        weights = sparse.kron(sparse.eye_array(len(data.panel.periods)), weights, format="csr")
        nodes = nodes + len(graph) * data.panel.period_codes[data.sample]
    tests = correlation_tests(residuals.by_area, weights[nodes][:, nodes], standardise=True)
    if tests is None:
        return Check(_SPATIAL, None, "too few sampled areas are neighbours")

    (moran, geary), (of_moran, of_geary) = tests["statistic"], tests["p"]
    finding = (
        f"Moran's I {moran:.2f} (p = {of_moran:.2g}), Geary's C {geary:.2f} (p = {of_geary:.2g})"
    )
    advice = 'Neighbours have similar residuals. Fit with neighbours= and spatial="bym2".'
    if data.spatial is not None and not is_area_level:
        return Check(_SPATIAL, False, f"{finding}, which the spatial effects take up")
    if data.spatial is not None:
        advice = (
            "Neighbours still have similar residuals. Try the other spatial model, or look for a "
            "covariate that varies smoothly. In a panel, neighbours may also change together, "
            "which the model does not allow for."
        )
    return Check(_SPATIAL, bool(min(of_moran, of_geary) < ALPHA / 2), finding, advice)


def common_trend(data: ModelData, residuals: Residuals) -> Check | None:
    """A χ² test that each period's mean residual is 0."""
    if not isinstance(data, AreaData) or data.panel is None or not residuals.are_given_the_others:
        return None
    by_period = indicator_matrix(data.panel.period_codes[data.sample], len(data.panel.periods)).T
    counts = by_period.sum(axis=1)
    scores = (by_period @ residuals.errors)[counts > 0] / np.sqrt(counts[counts > 0])
    p = chdtrc(len(scores), scores @ scores)
    advice = (
        "The areas rise and fall together in a way that the model misses, so their changes are "
        f"biased towards none. Add C({data.options.time}) to the formula, or use the posterior, "
        "which has an effect for each period."
    )
    return Check(
        "common trend", bool(p < ALPHA), f"the periods' mean residuals have p = {p:.2g}", advice
    )
