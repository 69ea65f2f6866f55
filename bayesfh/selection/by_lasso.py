"""The World Bank's routine: a weighted lasso, and then a cap on variance inflation."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfh.data.areas import AreaData
from bayesfh.data.covariates.codings import Number
from bayesfh.data.formula.terms import FormulaTerms, quoted
from bayesfh.data.table import numbers
from bayesfh.data.units import UnitData
from bayesfh.errors import BayesFHError, listing
from bayesfh.model.specification import Specification
from bayesfh.model.unit_parts import plain_counterpart
from bayesfh.results.area_eb import fit_area_eb
from bayesfh.results.unit_eb import fit_unit_eb
from bayesfh.runtime.arrays import Array, mid_rank_shares
from bayesfh.runtime.streams import stream
from bayesfh.selection.lasso import cross_validated_lasso, variance_inflation

_FOLDS = 10


def lasso_path(
    spec: Specification, terms: FormulaTerms, kept: tuple[str, ...], max_vif: float, seed: int
) -> tuple[list[str], pd.DataFrame, list[str]]:
    """The chosen terms, the table of steps, and warnings. A term is in if any of its columns is."""
    data = spec.data
    columns = data.x_observed @ np.linalg.inv(data.design.to_basis)
    blocks = {name: columns[:, places] for name, places in terms.places(data.design).items()}
    notes: list[str] = []
    if isinstance(data, UnitData):
        blocks = _of_covariates(data, notes) | blocks
        terms = replace(terms, factors={n: terms.factors.get(n, frozenset([n])) for n in blocks})
    free = [name for name in blocks if name not in kept]
    if not (free and terms.has_intercept):
        raise BayesFHError(
            "The lasso needs an intercept, and candidates to choose among. Add them."
        )

    y, weights, groups = _regression(spec)
    folds = stream(seed, "folds").permutation(groups.max() + 1)[groups] % _FOLDS
    forced = np.hstack([np.empty((len(y), 0)), *(blocks[name] for name in kept)])
    x = np.hstack([blocks[name] for name in free])
    beta = cross_validated_lasso(x, y, weights, folds, forced)
    owners = np.repeat(free, [blocks[name].shape[1] for name in free])
    picked = [terms.factors[name] for name in (*kept, *owners[beta != 0])]
    chosen = [name for name in blocks if any(terms.factors[name] <= whole for whole in picked)]

    # The cross products are all that the factors depend on, and a triangle has the same ones.
    shares = weights / weights.sum()
    everything = np.hstack(list(blocks.values()))
    triangle = np.linalg.qr(np.sqrt(shares)[:, None] * (everything - shares @ everything), mode="r")
    ends = np.cumsum([block.shape[1] for block in blocks.values()])
    reduced = dict(zip(blocks, np.hsplit(triangle, ends[:-1]), strict=True))

    rows: list[dict[str, Any]] = []
    move = f"the lasso keeps {len(chosen)} of {len(blocks)}"
    while True:
        inflation = dict(zip(chosen, variance_inflation([reduced[n] for n in chosen]), strict=True))
        row = {"step": len(rows), "move": move, "terms": " + ".join(chosen) or "1"}
        rows.append(row | {"largest_vif": max(inflation.values(), default=1.0)})
        droppable = [name for name in terms.droppable(chosen) if name not in kept]
        worst = max(reversed(droppable), key=lambda name: round(inflation[name], 6), default=None)
        if worst is None or inflation[worst] <= max_vif:
            return chosen, pd.DataFrame(rows), notes
        chosen.remove(worst)
        move = f"drop {worst}"


def _of_covariates(data: UnitData, notes: list[str]) -> dict[str, Array]:
    """The shrunk covariates as a formula's terms, with their columns."""
    table, blocks = data.table.iloc[data.rows], {}
    codings = () if data.covariates is None else data.covariates.codings
    for coding in codings:
        name = quoted(coding.name)
        if coding.has_gaps:
            continue
        if isinstance(coding, Number):
            values = numbers(table, coding.name)[:, None]
            is_logged = coding.offset == 0 and values.min() > 0
            blocks[f"log({name})" if is_logged else name] = np.log(values) if is_logged else values
        else:
            blocks[f"C({name})"] = coding.columns(coding.read(table).values).T
    if with_gaps := [coding.name for coding in codings if coding.has_gaps]:
        notes.append(f"A formula cannot take {listing(with_gaps)}, which has missing values.")
    return blocks


def _regression(spec: Specification) -> tuple[Array, Array, Array]:
    """The outcome on the scale that maximum likelihood finds; its weights; and its clusters.

    A cluster is held out whole. An area's weight is one over its total variance.
    """
    data = spec.data
    if isinstance(data, AreaData):
        if data.has_structure or not spec.effects.is_normal:
            raise BayesFHError(f"The lasso does not have {spec.hard_part}. Select stepwise.")
        parameters = fit_area_eb(spec, "ml").params
        shape = {name: parameters[name] for name in data.link.free}
        w, sampling_variance = data.transformed(shape)
        effect_variance = parameters["sigma2_u"] / float(data.link.textbook(shape)[0]) ** 2
        return w, 1 / (effect_variance + sampling_variance), np.arange(len(w))

    assert isinstance(data, UnitData)
    w = data.observed
    if not data.is_exact.all():
        w = ndtri(mid_rank_shares(w))
    if spec.likelihood.simplified().is_normal:
        plain, bounds = plain_counterpart(spec), data.transformation.eb_bounds
        parameters = fit_unit_eb(plain, "ml", "ml", False, bounds, is_counterpart=True).params
        w = data.link.forward(data.y, {name: parameters[name] for name in data.link.free})
    weights = np.ones(len(w)) if data.trimmed_weights is None else data.trimmed_weights
    if data.reported.trials is not None:
        weights = weights * data.reported.trials
    clusters = data.survey.cluster if data.subareas is None else data.subareas.groups.codes
    return w, weights, pd.factorize(clusters)[0]
