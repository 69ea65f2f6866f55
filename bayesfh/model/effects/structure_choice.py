"""From a model's neighbours, periods and noisy covariates to its structured effect."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from bayesfh.data.area_tables.panel import Panel
from bayesfh.data.areas import AreaData
from bayesfh.data.labels import key_order, locate
from bayesfh.data.prepared import ModelData
from bayesfh.errors import listing
from bayesfh.model.effects.fields.autoregressive import AutoregressiveField
from bayesfh.model.effects.fields.base import Field, Parameters
from bayesfh.model.effects.fields.independent import IndependentField
from bayesfh.model.effects.fields.intrinsic import IntrinsicField
from bayesfh.model.effects.fields.latent_covariates import LatentCovariateField
from bayesfh.model.effects.fields.periods import PeriodField
from bayesfh.model.effects.fields.temporal import TemporalField
from bayesfh.model.effects.structured import Structure
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.sparse import indicator_matrix

SHARED_WALK = "a random walk that all areas share"

_CORRELATIONS = (-0.99, 0.99)
_BOUNDS = {"bym2": {"phi": (0.0, 1.0)}, "sar": {"rho": _CORRELATIONS}, None: {}}
_IN_SPACE = {"bym2": "BYM2", "sar": "SAR", None: "independent"}
_IN_TIME = {"ar1": "AR(1)", "rw1": "a random walk", "iid": "independent values"}


@dataclass(frozen=True)
class _VarianceOf:
    """The square of a scale, or BYM2's spatial or independent share of that."""

    scale: str
    share: Literal["all", "spatial", "independent"] = "all"

    def __call__(self, parameters: Parameters) -> Any:
        variance = parameters[self.scale] ** 2
        if self.share == "all":
            return variance
        phi = parameters["phi"]
        return variance * (phi if self.share == "spatial" else 1 - phi)


def structure_of(data: ModelData, has_other_effects: bool) -> Structure | None:
    """Beside other effects, which keep "u" and "sigma_u", it is "s" with the scale "sigma_s"."""
    symbol = "s" if has_other_effects else "u"
    if isinstance(data, AreaData):
        return _of_areas(data, symbol) if data.has_structure else None
    if data.spatial is None:
        return None
    assert data.graph is not None
    sampled = locate(data.keys, data.graph.keys)
    nodes = np.r_[sampled, np.setdiff1d(np.arange(len(data.graph)), sampled)]
    return Structure(
        fields=tuple(_by_area(data, nodes, len(nodes), f"sigma_{symbol}")),
        keys=data.graph.keys[nodes],
        sampled=len(sampled),
        symbol=symbol,
        scales=(f"sigma_{symbol}",),
        bounds=_BOUNDS[data.spatial],
        description=_IN_SPACE[data.spatial],
        argument="neighbours=",
    )


def _of_areas(data: AreaData, symbol: str) -> Structure:
    others = np.flatnonzero(~data.in_sample)
    rows = np.r_[data.sample, others[key_order(data.keys[others])]]
    area_keys = np.unique(data.area_keys)
    area_keys = area_keys[key_order(area_keys)]
    areas = locate(data.area_keys[rows], area_keys)

    scales = [f"sigma_{symbol}"]
    bounds = dict(_BOUNDS[data.spatial])
    fields = _by_area(data, areas, len(area_keys), scales[0])
    words = [_IN_SPACE[data.spatial]]
    if data.panel is not None:
        panel, kind = data.panel, data.options.temporal
        periods = panel.period_codes[rows]
        cells = areas * len(panel.steps) + periods
        fields.append(TemporalField(kind, panel.steps, cells, len(area_keys) * len(panel.steps)))
        scales.append("sigma_t")
        bounds |= {"rho_t": _CORRELATIONS} if kind == "ar1" else {}
        words.append(f"{_IN_TIME[kind]} in time")
        if not _spans_periods(data, panel):
            sampled = np.bincount(periods[: len(data.sample)], minlength=len(panel.steps))
            fields.insert(
                0, PeriodField(panel.steps, sampled / sampled.sum(), periods, len(sampled))
            )
            scales.append("sigma_period")
            words.append(SHARED_WALK)
    if data.covariate_errors is not None:
        fields.insert(len(fields) - 1, LatentCovariateField.of(data, rows))
        words.append(f"the errors of {listing(data.covariate_errors.names)}")
    argument = "neighbours=" if data.spatial else "time=" if data.panel else "covariate_variances="
    return Structure(
        fields=tuple(fields),
        keys=data.keys[rows],
        sampled=len(data.sample),
        symbol=symbol,
        scales=tuple(scales),
        bounds=bounds,
        description=", plus ".join(words),
        argument=argument,
    )


def _by_area(data: ModelData, nodes: Array, size: int, scale: str) -> list[Field]:
    """BYM2 is σ(√φ × a spatial field + √(1 - φ) × an independent one) (Riebler et al. 2016)."""
    if data.spatial is None:
        return [IndependentField(nodes, size, _VarianceOf(scale))]
    assert data.graph is not None
    if data.spatial == "sar":
        return [AutoregressiveField(data.graph, nodes, size, scale)]
    spatial = IntrinsicField(data.graph, nodes, size, _VarianceOf(scale, "spatial"))
    return [spatial, IndependentField(nodes, size, _VarianceOf(scale, "independent"))]


def _spans_periods(data: AreaData, panel: Panel) -> bool:
    """Whether the formula gives each period a level of its own already."""
    x = data.x_observed
    dummies = indicator_matrix(panel.period_codes[data.sample], len(panel.steps))
    explained = ((dummies.T @ x) ** 2).sum(axis=1) / len(x)  # as x is in its orthogonal basis
    return bool(np.allclose(explained, dummies.sum(axis=0), rtol=1e-8))
