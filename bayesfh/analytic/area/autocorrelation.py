"""Moran's I and Geary's C, with their variances under random relabelling (Cliff and Ord 1981)."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import ndtr

from bayesfh.data.labels import label_keys, locate, values_by_label
from bayesfh.data.spatial.neighbours import Neighbours, graph_of
from bayesfh.data.table import numbers
from bayesfh.errors import BayesFHError, check_choice
from bayesfh.runtime.arrays import Array

FEWEST_LINKED = 4


def spatial_correlation(
    values: Mapping | pd.Series, neighbours: Neighbours, *, standardise: bool = False
) -> pd.DataFrame:
    """Test whether neighbouring areas have similar values, by Moran's I and Geary's C.

    To test what a model leaves unexplained, use `fit.diagnose(neighbours=...)`.

    Parameters
    ----------
    values : dict or Series by area
        Areas whose value is missing, or that have no neighbour with one, take no part.
    neighbours
        As in `FayHerriot`. Links without weights have the weight 1.
    standardise : bool
        Scale each area's weights to sum to 1, as spdep does by default.

    Returns
    -------
    DataFrame
        The rows "moran" and "geary", with the `statistic`, its `expectation` and `variance` if
        there is no correlation, `z`, the one-sided `p` for a positive one, and the `areas` used.

    Examples
    --------
    >>> chain = {area: [area + 1] for area in range(9)}
    >>> tests = bf.spatial_correlation(dict(enumerate([1, 2, 2, 3, 5, 6, 6, 8, 9, 9])), chain)
    >>> tests["statistic"].round(2).tolist()
    [0.81, 0.07]
    """
    check_choice("standardise", standardise, (False, True))
    if not isinstance(values, Mapping | pd.Series):
        raise BayesFHError("The values must be a dict or a Series indexed by area.")
    series = pd.Series(values)
    given = values_by_label("values", series, series.dropna().index)
    graph = graph_of(neighbours, pd.unique(label_keys(series.index)), series.index.name or "area")
    nodes = locate(label_keys(given.index), graph.keys)
    weights = graph.matrix[nodes][:, nodes]
    tests = correlation_tests(numbers(given.to_frame("values"), "values"), weights, standardise)
    if tests is None:
        raise BayesFHError(
            f"The tests need {FEWEST_LINKED} or more areas with neighbours, and values that differ."
        )
    return tests


def correlation_tests(
    values: Array, weights: sparse.csr_array, standardise: bool
) -> pd.DataFrame | None:
    """None if too few areas have a link, or their values are all alike."""
    linked = np.flatnonzero(weights.sum(axis=1) > 0)
    m = len(linked)
    if m < FEWEST_LINKED or np.ptp(values[linked]) == 0:
        return None
    w = weights[linked][:, linked]
    if standardise:
        w = sparse.diags_array(1 / w.sum(axis=1)) @ w
    z = values[linked] - values[linked].mean()
    z /= np.sqrt(z @ z)
    kurtosis = m * np.sum(z**4)
    s0 = w.sum()
    s1 = (w + w.T).power(2).sum() / 2 / s0**2  # this and the next are over S0²
    s2 = np.sum((w.sum(axis=0) + w.sum(axis=1)) ** 2) / s0**2

    # Moran's I = (m/S0) z'Wz/z'z. Under relabelling, its variance is E I² - (E I)².
    moran = m * z @ (w @ z) / s0
    if_normal = m * ((m**2 - 3 * m + 3) * s1 - m * s2 + 3)
    from_kurtosis = kurtosis * ((m**2 - m) * s1 - 2 * m * s2 + 6)
    expected_moran = -1 / (m - 1)
    second_moment = (if_normal - from_kurtosis) / ((m - 1) * (m - 2) * (m - 3))
    moran_variance = second_moment - expected_moran**2

    # Geary's C = (m - 1) Σ w (z_i - z_j)²/(2 S0 z'z), whose expectation is 1.
    edges = w.tocoo()
    squared_differences = (z[edges.row] - z[edges.col]) ** 2
    geary = (m - 1) * edges.data @ squared_differences / (2 * s0)
    geary_variance = (m - 1) * s1 * (m**2 - 3 * m + 3 - (m - 1) * kurtosis)
    geary_variance -= (m - 1) * s2 * (m**2 + 3 * m - 6 - (m**2 - m + 2) * kurtosis) / 4
    geary_variance += m**2 - 3 - (m - 1) ** 2 * kurtosis
    geary_variance /= m * (m - 2) * (m - 3)

    variance = np.array([moran_variance, geary_variance])
    if variance.min() < 1e-12:  # as when every area is every other's neighbour
        return None
    score = np.array([moran - expected_moran, 1 - geary]) / np.sqrt(variance)
    columns = {
        "statistic": [moran, geary],
        "expectation": [-1 / (m - 1), 1.0],
        "variance": variance,
        "z": score,
        "p": ndtr(-score),
        "areas": m,
    }
    return pd.DataFrame(columns, pd.Index(["moran", "geary"], name="test"))
