"""How much the estimates owe to the priors."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from bayesfh.bayes.priors import PRESETS
from bayesfh.errors import BayesFHError, collected_warnings
from bayesfh.fits.sampling import Run
from bayesfh.reporting.display import Summary
from bayesfh.results.comparison import Comparison, compare
from bayesfh.results.estimates import Estimates

MOST_SHIFT = 0.3
MOST_WIDENING = 1.25


class Sensitivity(Comparison):
    """The result of `prior_sensitivity`: a `Comparison` with the fit as its reference."""

    @property
    def sensitive(self) -> bool:
        """Whether a prior moves an estimate by over 0.3 standard deviations, or the typical width by a quarter."""
        table = super().summary().to_frame()
        steady = (
            table["median_width_ratio"].between(1 / MOST_WIDENING, MOST_WIDENING) | table["median_width_ratio"].isna()
        )
        return bool((table["largest_gap_in_sd"] > MOST_SHIFT).any() or not steady.all())

    def summary(self) -> Summary:
        """The verdict over the comparison."""
        verdict = (
            "depend on the priors: say which you chose, and why" if self.sensitive else "hardly depend on these priors"
        )
        return replace(super().summary(), title=f"The estimates {verdict}.")


def prior_sensitivity(fit: Any, priors: Mapping[str, Any] | None, predict: Callable[[Any], Estimates]) -> Sensitivity:
    if priors is None:
        usable = [name for name in PRESETS if name != "flat" or fit._problem.area_freedom > 2]
        priors = {name: name for name in usable if name != fit._priors.preset}
    if not isinstance(priors, Mapping) or not priors:
        raise BayesFHError('Give the priors by name: {"tight": {"sigma_u": pm.HalfNormal.dist(0.1)}, "flat": "flat"}.')
    results, notes = {"this fit": predict(fit)}, []
    for name, choice in priors.items():
        with collected_warnings():  # they are kept as notes
            run = Run.quickest(fit._problem_type(fit._data, choice, []), fit.seed)
            results[name] = predict(fit._sample(fit._data, choice, run, None))
        notes += [f"Under {name!r}: {note}" for note in results[name].notes if note not in results["this fit"].notes]
    return Sensitivity(compare(results).to_frame(), "this fit", notes)
