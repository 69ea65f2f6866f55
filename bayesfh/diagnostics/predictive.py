"""The data against data sets simulated from the fit."""

import numpy as np
import pandas as pd

from bayesfh.diagnostics.diagnosis import ALPHA, Check
from bayesfh.runtime.arrays import Array

_QUANTILES = {"minimum": 0, "10% quantile": 0.1, "median": 0.5, "90% quantile": 0.9, "maximum": 1}


def predictive_features(observed: Array, replicated: Array) -> pd.DataFrame:
    """One row for each feature that is tested. `replicated` has one data set in each row.

    `tail` is the share of the data sets that go as far as the data, on the nearer side. `share` is
    where a quantile stands in the predictive plot.
    """

    def features(y: Array) -> Array:
        return np.array([*np.quantile(y, list(_QUANTILES.values()), axis=-1), y.std(axis=-1)])

    of_data = features(observed)
    of_replicates = features(replicated)  # (features, data sets)
    below = (of_replicates <= of_data[:, None]).mean(axis=1)
    above = (of_replicates >= of_data[:, None]).mean(axis=1)
    tails = np.minimum(below, above)
    edge = 0.25 / len(observed)
    shares = [*np.clip(list(_QUANTILES.values()), edge, 1 - edge), np.nan]
    columns = {"share": shares, "observed": of_data, **_band(of_replicates)}
    columns |= {"tail": tails, "failed": tails < ALPHA / 2}
    return pd.DataFrame(columns, index=[*_QUANTILES, "standard deviation"])


def predictive_check(observed: Array, replicated: Array) -> Check:
    """Fails when a feature of the data lies in the far tail of the replicated data sets'."""
    features = predictive_features(observed, replicated)
    worst = features["tail"].idxmin()
    finding = (
        f"the data's {worst} is the least typical feature: {features['tail'][worst]:.1%} of "
        "replicated data sets go as far"
    )
    advice = (
        "The model does not reproduce the data's shape. Try other families with "
        "bf.compare_transforms."
    )
    return Check("predictive check", bool(features["failed"].any()), finding, advice)


def predictive_bands(observed: Array, replicated: Array) -> pd.DataFrame:
    """The data's quantiles, and the 95% band of the replicated data sets' quantiles."""
    points = min(len(observed), 200)
    shares = (np.arange(points) + 0.5) / points
    quantiles = np.quantile(replicated, shares, axis=1)  # (shares, data sets)
    columns = {"share": shares, "observed": np.quantile(observed, shares)}
    return pd.DataFrame(columns | _band(quantiles))


def _band(values: Array) -> dict[str, Array]:
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=1)
    return {"lower": lower, "median": median, "upper": upper}
