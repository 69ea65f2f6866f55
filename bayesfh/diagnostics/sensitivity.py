"""How much the estimates owe to the priors."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from bayesfh.choices import PriorPreset, values_of
from bayesfh.display.summary import Summary
from bayesfh.engines.sample import PosteriorSample
from bayesfh.errors import BayesFHError, collected_warnings
from bayesfh.estimates.comparison import Comparison, compare
from bayesfh.estimates.estimates import Estimates
from bayesfh.model.prior_choice import PriorChoice

MOST_SHIFT = 0.3
MOST_WIDENING = 1.25
_OWN = "this fit"


class Sensitivity(Comparison):
    """The result of `prior_sensitivity`: a `Comparison` with the fit as its reference."""

    @property
    def sensitive(self) -> bool:
        """Whether a prior moves an estimate by over 0.3 sd, or the typical width by a quarter."""
        table = super().summary().to_frame()
        shifted = table["largest_gap_in_sd"] > MOST_SHIFT
        ratio = table["median_width_ratio"]
        stretched = (ratio < 1 / MOST_WIDENING) | (ratio > MOST_WIDENING)
        return bool((shifted | stretched).any())

    def summary(self) -> Summary:
        """The verdict over the comparison."""
        verdict = "The estimates hardly depend on these priors."
        if self.sensitive:
            verdict = "The estimates depend on the priors: say which you chose, and why."
        return replace(super().summary(), title=verdict)


def other_priors(
    sample: PosteriorSample, given: Mapping[str, PriorChoice] | None
) -> Mapping[str, PriorChoice]:
    """The priors to try, by name: the user's, or else the presets that the fit did not use."""
    if sample.extension is not None:
        raise BayesFHError(
            "prior_sensitivity() fits the model again, and would lose what you added to it. Use "
            "az.psense(post.idata), or extend pymc_model(priors=...) again and use bf.compare."
        )
    if given is None:
        presets = [name for name in values_of(PriorPreset) if name not in ("horseshoe", "proper")]
        unused = [name for name in presets if name != sample.priors.preset]
        spec = sample.model.spec
        flat_is_proper = spec.data.area_df > 2 and "sigma_period" not in spec.scales
        given = {name: name for name in unused if name != "flat" or flat_is_proper}
    if not (isinstance(given, Mapping) and given):
        raise BayesFHError(
            'Give the priors by name: {"tight": {"sigma_u": pm.HalfNormal.dist(0.1)}, '
            '"flat": "flat"}.'
        )
    return given


def prior_sensitivity(
    reference: Estimates,
    priors: Mapping[str, PriorChoice],
    estimates_under: Callable[[PriorChoice], Estimates],
) -> Sensitivity:
    results = {_OWN: reference}
    notes = []
    for name, choice in priors.items():
        with collected_warnings():  # they are kept as notes
            results[name] = estimates_under(choice)
        notes += [
            f"Under {name!r}: {note}" for note in results[name].notes if note not in reference.notes
        ]
    return Sensitivity(compare(results).to_frame(), _OWN, notes)
