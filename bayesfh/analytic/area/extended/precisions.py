"""Correlated normal effects, each by its sparse precision matrix."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from bayesfh.choices import Temporal
from bayesfh.data.area_tables.panel import Panel
from bayesfh.data.areas import AreaData
from bayesfh.data.labels import locate
from bayesfh.data.spatial.graph import Graph, laplacian, log_determinant
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.sparse import Factor, indicator_matrix


@dataclass(frozen=True)
class LatentPart:
    """Effects Zv, where v is normal with the precision (C₀ + ρC₁ + ρ²C₂)/A.

    Attributes
    ----------
    variance, correlation : the names of A and ρ; the latter is None if there is only C₀.
    design : Z, as (rows, values of v).
    terms : C₀ and any others.
    log_determinant : of the matrix in brackets; a function of ρ if there is one.
    """

    variance: str
    correlation: str | None
    design: sparse.csr_array
    terms: tuple[sparse.sparray, ...]
    log_determinant: float | Callable[[float], float] = 0.0


def latent_parts(data: AreaData) -> list[LatentPart]:
    panel, graph = data.panel, data.graph
    if data.spatial is not None:
        assert graph is not None
        rows = indicator_matrix(locate(data.area_keys, graph.keys), len(graph))
        if data.spatial == "sar":
            parts = [_autoregressive(graph, rows)]
        else:
            parts = [_independent("sigma2_u", rows), _intrinsic(graph, rows)]
    else:
        assert panel is not None
        parts = [_independent("sigma2_u", indicator_matrix(panel.area_codes, len(panel.areas)))]
    return parts if panel is None else [*parts, _in_time(panel, data.options.temporal)]


def _independent(name: str, rows: sparse.csr_array) -> LatentPart:
    return LatentPart(name, None, rows, (sparse.eye_array(rows.shape[1]),))


def _autoregressive(graph: Graph, rows: sparse.csr_array) -> LatentPart:
    """SAR: v = ρWv + independent noise, so that C = (I - ρW)'(I - ρW)."""
    w = graph.row_standardised
    terms = sparse.eye_array(len(graph)), -(w + w.T), w.T @ w
    determinant = partial(log_determinant, 2 * graph.determinant_series)
    return LatentPart("sigma2_u", "rho", rows, terms, determinant)


def _intrinsic(graph: Graph, rows: sparse.csr_array) -> LatentPart:
    """The spatial part of BYM2. It sums to 0 in each group of areas, and an island's is free.

    Each value of v adds to one area what it takes from that area's parent in a spanning tree. That
    keeps the sums, and the matrices sparse.
    """
    roots = np.unique(graph.components, return_index=True)[1]
    _, parents, _ = sparse.csgraph.dijkstra(
        graph.matrix, indices=roots, unweighted=True, min_only=True, return_predecessors=True
    )
    children = np.flatnonzero(parents >= 0)
    size = len(graph)
    transfers = indicator_matrix(children, size) - indicator_matrix(parents[children], size)
    basis = sparse.vstack([transfers, indicator_matrix(np.flatnonzero(graph.is_island), size)]).T
    of_areas = laplacian(graph.intrinsic_weights) + sparse.diags_array(1.0 * graph.is_island)
    precision = basis.T @ of_areas @ basis
    design = sparse.csr_array(rows @ basis)
    return LatentPart("sigma2_s", None, design, (precision,), Factor(precision).log_determinant)


def _in_time(panel: Panel, temporal: Temporal) -> LatentPart:
    """One series for each area, over every step from the first period to the last."""
    areas, length = len(panel.areas), int(panel.steps[-1]) + 1
    cells = panel.area_codes.astype(np.int64) * length + panel.steps[panel.period_codes]
    rows = indicator_matrix(cells, areas * length)
    if temporal == "iid":
        return _independent("sigma2_t", rows)

    def for_each_area(matrix: Array | sparse.sparray) -> sparse.sparray:
        return sparse.kron(sparse.eye_array(areas), matrix, format="csr")

    identity, lag = sparse.eye_array(length), sparse.eye_array(length, k=-1)
    if temporal == "rw1":  # which starts from 0, one step before the first period
        differences = identity - lag
        return LatentPart("sigma2_t", None, rows, (for_each_area(differences.T @ differences),))
    inner = sparse.diags_array(np.r_[0.0, np.ones(length - 2), 0.0])
    terms = tuple(map(for_each_area, (identity, -(lag + lag.T), inner)))
    return LatentPart("sigma2_t", "rho_t", rows, terms, partial(_stationary_determinant, areas))


def _stationary_determinant(areas: int, rho: float) -> float:
    return areas * np.log1p(-(rho**2))
