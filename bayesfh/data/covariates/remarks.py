"""What would stop a classical regression. The prior copes with each, but the user should know."""

import numpy as np
from scipy.linalg import qr

from bayesfh.data.covariates.codings import Categories
from bayesfh.data.covariates.design import CovariateDesign
from bayesfh.errors import listing
from bayesfh.runtime.arrays import Array

_FEWEST_UNITS = 5


def remarks_on(design: CovariateDesign, values: Array, x: Array, y: Array) -> list[str]:
    """`values` are the sample's as they were read, and `x` is its formula's design."""
    rare, separating, with_gaps = [], [], []
    is_binary = len(np.unique(y)) == 2
    for coding, row in zip(design.codings, values, strict=True):
        if coding.has_gaps:
            with_gaps.append(coding.name)
        if not isinstance(coding, Categories):
            continue
        for position, key in enumerate(coding.keys):
            outcomes = y[row == position]
            if len(outcomes) < _FEWEST_UNITS:
                rare.append(f"{coding.name}[{key}]")
            elif is_binary and np.ptp(outcomes) == 0:
                separating.append(f"{coding.name}[{key}]")

    constant = [coding.name for coding in design.codings if not coding.labels]
    findings = {
        "Some covariates have one value throughout the sample, and so no effect": constant,
        "Some categories have under five sampled units, so their effects stay near 0": rare,
        "The outcome never varies within some categories; only the prior bounds their effects": (
            separating
        ),
        "Some covariates are collinear with others, and share their effect": (
            _collinear(design, values, x)
        ),
        "Some covariates have missing values, which count as a category": with_gaps,
    }
    return [f"{finding}: {listing(names)}." for finding, names in findings.items() if names]


def _collinear(design: CovariateDesign, values: Array, x: Array) -> list[str]:
    """The covariates with a column that the formula's and earlier covariates' columns span."""
    blocks, owners = [x.T], [""] * x.shape[1]
    for coding, row in zip(design.codings, values, strict=True):
        columns = np.nan_to_num(coding.columns(row))
        blocks.append(columns)
        owners += [coding.name] * len(columns)
    stacked = np.vstack(blocks).T
    (triangle,) = qr(stacked, mode="r")
    lengths = np.linalg.norm(stacked, axis=0)[: len(stacked)]
    is_spanned = np.abs(np.diag(triangle)) < 1e-8 * lengths
    return list(dict.fromkeys(owners[place] for place in np.flatnonzero(is_spanned)))
