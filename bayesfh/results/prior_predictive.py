"""Data sets simulated from a model's priors."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesfh.diagnostics.predictive import predictive_bands, predictive_features
from bayesfh.display import check_plots
from bayesfh.display.style import Axes
from bayesfh.display.summary import Printable, Summary
from bayesfh.engines.run import Run
from bayesfh.engines.sample import PosteriorSample, PriorRecord
from bayesfh.errors import BayesFHError, listing, warn
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.prior_choice import PriorChoice
from bayesfh.model.prior_draws import improper_priors, prior_draws
from bayesfh.model.replicates import replicate
from bayesfh.model.specification import Specification
from bayesfh.results.inference_data import prior_groups
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.limits import check_stored_draws
from bayesfh.runtime.streams import stream

if TYPE_CHECKING:
    import xarray as xr

_CURVES = 25


class PriorPredictive(Printable):
    """The result of a model's `prior_predictive`.

    Attributes
    ----------
    seed : int
        The seed that was given or picked.
    notes : tuple of str
        Its warnings.
    """

    def __init__(self, sample: PosteriorSample, replicated: Array, notes: list[str]) -> None:
        self._sample, self._replicated = sample, replicated
        self._data = sample.model.data
        self.seed, self.notes = sample.run.seed, tuple(notes)

    def to_frame(self) -> pd.DataFrame:
        """For features such as the median: the data's value, and the simulated data sets' range.

        `lower` and `upper` bound the middle 95% of those, and `median` is their median.
        """
        features = predictive_features(self._data.observed, self._replicated)
        return features[["observed", "lower", "median", "upper"]].rename_axis("feature")

    def summary(self) -> Summary:
        """The priors, and that table."""
        facts = {"Data sets": f"{len(self._replicated):,}, seed {self.seed}"}
        facts |= {f"Prior of {name}": text for name, text in self._sample.priors.text.items()}
        return Summary("Prior predictive", facts, self.to_frame(), self.notes)

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the data's quantiles over those of some simulated data sets, and the band of all.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        Axes
            Those that were drawn on.
        """
        bands = predictive_bands(self._data.observed, self._replicated)
        curves = np.quantile(self._replicated[:_CURVES], bands["share"], axis=1)
        what = getattr(self._data, "estimand", self._data.outcome)
        return check_plots.prior_predictive(bands, curves, what, ax)

    @cached_property
    def idata(self) -> "xr.DataTree":
        """The groups "prior", "prior_predictive" and "observed_data", as ArviZ takes them."""
        import xarray as xr

        return xr.DataTree.from_dict(prior_groups(self._sample, self._replicated))


def prior_predictive(
    spec: Specification, priors: PriorChoice, count: int, seed: int | None
) -> PriorPredictive:
    notes: list[str] = []
    model = NormalisedModel.of(spec, priors, notes)
    run = Run.of("grid", seed, count)  # whose draws are independent too
    check_stored_draws(run.draws, len(spec.data.y))
    if improper := improper_priors(model):
        notes.append(warn(improper))

    rng = stream(run.seed, "prior")
    draws = prior_draws(model, rng, run.draws)
    with np.errstate(all="ignore"):
        replicated = replicate(spec, draws, rng)
    if not (np.abs(replicated) < 1e150).all():
        raise BayesFHError(
            "These priors are so wide that some simulated outcomes overflow. Narrow them, and "
            "check their units: they act on the transformed scale if λ is fixed."
        )
    if ruled_out := _beyond_reach(predictive_features(spec.data.observed, replicated)):
        message = (
            f"The data's {listing(ruled_out)} would be very rare under "
            "these priors. Check their units, or widen them."
        )
        notes.append(warn(message))
    sample = PosteriorSample(model, draws, run, PriorRecord.of(model, priors))
    return PriorPredictive(sample, replicated, notes)


def _beyond_reach(features: pd.DataFrame) -> list[str]:
    """The features that lie too far out. Priors that are merely wide do no harm."""
    is_low = features["observed"] < features["median"]
    is_outwards = (is_low == (features["share"] < 0.5)) | (features["share"] == 0.5)
    return features.index[features["failed"] & is_outwards].tolist()
