"""Areas on a lattice, with effects in space and time that are drawn by dense algebra."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from scipy.sparse.csgraph import connected_components

import bayesfh as bf


def rook(rows, columns):
    cells = np.arange(rows * columns).reshape(rows, columns)
    first = np.r_[cells[:, :-1].ravel(), cells[:-1].ravel()]
    second = np.r_[cells[:, 1:].ravel(), cells[1:].ravel()]
    size = rows * columns
    matrix = np.zeros((size, size))
    matrix[first, second] = matrix[second, first] = 1
    return matrix


def archipelago():
    """A mainland of 30 areas, a group of 6, and 2 islands."""
    return block_diag(rook(5, 6), rook(2, 3), np.zeros((2, 2)))


def edges(matrix):
    return pd.DataFrame(np.argwhere(matrix), columns=["area", "neighbour"])


def intrinsic_covariance(matrix):
    """Each group's generalised inverse, with a geometric mean variance of 1."""
    covariance = np.eye(len(matrix))
    groups = connected_components(matrix)[1]
    for group in np.flatnonzero(np.bincount(groups) > 1):
        places = np.ix_(groups == group, groups == group)
        inverse = np.linalg.pinv(np.diag(matrix[places].sum(axis=1)) - matrix[places], rtol=1e-10)
        covariance[places] = inverse / np.exp(np.log(np.diag(inverse)).mean())
    return covariance


def bym2_covariance(matrix, phi):
    return phi * intrinsic_covariance(matrix) + (1 - phi) * np.eye(len(matrix))


def sar_covariance(matrix, rho):
    root = np.eye(len(matrix)) - rho * matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1)
    return np.linalg.inv(root.T @ root)


def series_covariance(steps, temporal, rho=0.6):
    if temporal == "rw1":
        return np.minimum.outer(steps, steps) + 1.0
    rho = rho if temporal == "ar1" else 0.0
    return rho ** np.abs(np.subtract.outer(steps, steps)) / (1 - rho**2)


def correlated(rng, covariance):
    return np.linalg.cholesky(covariance) @ rng.standard_normal(len(covariance))


def observed(rng, effects, sd, **columns):
    x, se = rng.uniform(-1, 1, len(effects)), sd * rng.uniform(0.6, 1.4, len(effects))
    truth = 3 + 0.9 * x + effects
    return pd.DataFrame({**columns, "x": x, "y": rng.normal(truth, se), "se": se, "truth": truth})


def spatial_areas(matrix, seed=0, spatial="bym2", sigma=0.3, sd=0.2, unsampled=()):
    rng = np.random.default_rng(seed)
    covariance = bym2_covariance(matrix, 0.8) if spatial == "bym2" else sar_covariance(matrix, 0.7)
    table = observed(rng, sigma * correlated(rng, covariance), sd, area=range(len(matrix)))
    table.loc[list(unsampled), ["y", "se"]] = np.nan
    return table


def panel(matrix, seed=0, temporal="ar1", steps=(0, 1, 2, 3, 4), sd=0.2):
    rng, count, steps = np.random.default_rng(seed), len(matrix), np.array(steps)
    levels = 0.3 * correlated(rng, bym2_covariance(matrix, 0.8))
    series = [0.15 * correlated(rng, series_covariance(steps, temporal)) for _ in range(count)]
    rows = {"area": np.arange(count).repeat(len(steps)), "year": np.tile(2020 + steps, count)}
    return observed(rng, (levels[:, None] + series).ravel(), sd, **rows)


def with_gaps(table):
    """Some rows are absent, some have no sample, and the last period is a forecast."""
    table = table.drop(index=table.index[3::11])
    is_blank = (table["year"] == table["year"].max()) | (table.index % 13 == 1)
    return table.assign(y=table["y"].mask(is_blank), se=table["se"].mask(is_blank))


def noisy_areas(seed=0, count=50, error_sd=0.3):
    rng = np.random.default_rng(seed)
    true_x, z = rng.normal(0, 0.6, (2, count))
    x_var = (error_sd * rng.uniform(0.5, 1.5, count)) ** 2
    truth = 3 + 0.9 * true_x + 0.3 * z + rng.normal(0, 0.25, count)
    columns = {"x": rng.normal(true_x, np.sqrt(x_var)), "x_var": x_var, "z": z, "se": 0.2}
    return pd.DataFrame(
        {"area": range(count), **columns, "y": rng.normal(truth, 0.2), "truth": truth}
    )


def exponentiated(table):
    y = np.exp(table["y"])
    return table.assign(y=y, se=y * table["se"], truth=np.exp(table["truth"]))


def model_of(table, formula="y ~ x", **options):
    return bf.FayHerriot(formula, table, area="area", se="se", **options)
