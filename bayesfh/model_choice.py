"""Ranking transformations, or fitted models, by leave-one-out prediction."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import FamilyName
from bayesfh.data.outcome_form import OutcomeForm
from bayesfh.data.prepared import ModelData
from bayesfh.data.units import UnitData
from bayesfh.diagnostics.leave_one_out import fair_scorers, leave_one_out
from bayesfh.engines.sample import PosteriorSample
from bayesfh.errors import BayesFHError, BayesFHWarning, check_count, counted, listing, warn
from bayesfh.model.specification import Specification
from bayesfh.results.posterior import PosteriorFit, sample_of
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.progress import tracked
from bayesfh.small_area_model import SmallAreaModel, specification_of
from bayesfh.transforms import Transform

type Candidates = Sequence[FamilyName | Transform] | Mapping[str, Any]

_MOST_AT_LOWEST = 0.05
_NO_REFITS = "This fit cannot be repeated without them, so its elpd is likely too high."


def compare_transforms(
    model: SmallAreaModel | Mapping[str, PosteriorFit],
    transforms: Candidates | None = None,
    *,
    refits: int = 20,
    seed: int = 0,
    progress: bool | None = None,
) -> pd.DataFrame:
    """Rank families by how well they predict each left-out area or unit, on the outcome's scale.

    At area level every family is scored alike. The left-out direct estimate has gamma or beta
    errors about κ(θ) if any of the models has those, and otherwise normal ones. The delta method's
    likelihood would reward a family for being sharply curved.

    Parameters
    ----------
    model : FayHerriot, NestedError, or a dict of posteriors of the same data by name
    transforms : list or dict, optional
        Names or `Transform` objects. In a dict, each value may also be a dict of the model's
        arguments (transform, lam, lam_bounds, shift, bounds, tails). By default, a few families
        that suit the outcome.
    refits : int
        Where Pareto k is above 0.7, importance sampling cannot be trusted, and the model is fitted
        again without that observation. This is the most such fits for each family.
    seed : int
        Of the fits' draws.
    progress : bool, optional
        By default a bar shows in terminals and notebooks.

    Returns
    -------
    DataFrame
        Best first, with `elpd` and its `se`, the `difference` from the best and its
        `difference_se`, the posterior mean of `lam`, and the numbers of observations `refitted`
        and still `unreliable`.

    Examples
    --------
    >>> model = bf.NestedError("enrolment ~ type", schools_sample, area="county")
    >>> list(bf.compare_transforms(model, ["identity", "log"], refits=2).index)
    ['log', 'identity']
    """
    fits = (
        dict(model) if isinstance(model, Mapping) else _fit_each(model, transforms, seed, progress)
    )
    if len(fits) < 2 or not all(isinstance(fit, PosteriorFit) for fit in fits.values()):
        raise BayesFHError(
            "Give a model and two or more transformations, or a dict of two or more results of "
            "fit()."
        )
    samples = {name: sample_of(fit) for name, fit in fits.items()}
    _check_comparable(samples)
    if _is_heaped(next(iter(samples.values())).model.spec):
        warn(
            "Many units share the lowest outcome. A family scores well merely by being steep "
            "there, and such a family can put the means far too high. Do not choose by this "
            "ranking alone: compare each family's means with the direct estimates. If that "
            'outcome is 0, use zeros="hurdle".'
        )

    scores = {}
    rows = {}
    scorers = fair_scorers([sample.model.spec for sample in samples.values()])
    for (name, sample), scorer in zip(samples.items(), scorers, strict=True):
        loo = leave_one_out(sample, scorer, check_count("refits", refits, 0))
        scores[name] = (loo.scores * _score_weights(samples, sample))[
            _common_order(sample.model.data)
        ]
        lam = sample.model.data.link.values(sample.draws.shape).get("lam", np.nan)
        rows[name] = {
            "lam": np.mean(lam),
            "refitted": loo.refitted,
            "unreliable": loo.unreliable,
        }
        if loo.unreliable:
            advice = "Raise refits=." if loo.can_refit else _NO_REFITS
            warn(
                f"Under {name!r}, LOO stays unreliable for "
                f"{counted(loo.unreliable, 'observation')} (Pareto k above 0.7). {advice}"
            )
    table = _ranking(pd.DataFrame(scores)).join(pd.DataFrame.from_dict(rows, orient="index"))
    return table.sort_values("elpd", ascending=False).rename_axis("transform")


def _score_weights(
    samples: Mapping[str, PosteriorSample], sample: PosteriorSample
) -> Array | float:
    """If any fit uses the survey weights, all are scored for the population and not the sample."""
    if all(other.model.spec.likelihood_weights is None for other in samples.values()):
        return 1.0
    weights = getattr(sample.model.data, "weights", None)
    if weights is None:
        raise BayesFHError(
            "A weighted fit can be compared only with fits whose models have the weights too. Give "
            "every model weights=, and use fit(weighted=False) to ignore them."
        )
    return weights / weights.mean()


def _ranking(scores: pd.DataFrame) -> pd.DataFrame:
    """From each observation's score under each model to their totals, and gaps from the best."""
    gaps = scores.sub(scores[scores.sum().idxmax()], axis=0)
    root_count = np.sqrt(len(scores))
    columns = {
        "elpd": scores.sum(),
        "se": root_count * scores.std(),
        "difference": gaps.sum(),
        "difference_se": root_count * gaps.std(),
    }
    return pd.DataFrame(columns)


def _check_comparable(samples: Mapping[str, PosteriorSample]) -> None:
    first_name, first = next(iter(samples.items()))

    def is_comparable(sample: PosteriorSample) -> bool:
        candidate, other = sample.model.spec, first.model.spec
        same_kind = candidate.likelihood.is_discrete == other.likelihood.is_discrete
        same_kind &= _hurdle(candidate.data) == _hurdle(other.data)
        same_kind &= _form(candidate.data) == _form(other.data)
        observed = [data.observed[_common_order(data)] for data in (candidate.data, other.data)]
        return same_kind and np.array_equal(*observed)

    odd = [name for name, sample in samples.items() if not is_comparable(sample)]
    if odd:
        raise BayesFHError(
            f"{listing(odd)} and {first_name!r} do not give a likelihood of the same "
            "observations, so LOO cannot compare them. Use the same rows, and compare models of "
            "counts, of brackets or with a hurdle only with each other."
        )


def _hurdle(data: ModelData) -> float | None:
    return data.options.hurdle if isinstance(data, UnitData) else None


def _form(data: ModelData) -> OutcomeForm | None:
    return data.options.outcome_form if isinstance(data, UnitData) else None


def _common_order(data: ModelData) -> Array:
    """By area and outcome, which undoes any sorting by sub-area."""
    return np.lexsort((data.observed, data.groups.codes))


def _is_heaped(spec: Specification) -> bool:
    """Whether many units share the lowest outcome, as they do when some have no income."""
    data = spec.data
    if not isinstance(data, UnitData) or _hurdle(data) is not None or spec.likelihood.is_discrete:
        return False
    at_lowest = (data.is_exact & (data.observed == data.observed.min())).sum()
    return at_lowest > max(2, _MOST_AT_LOWEST * len(data.observed))


def _usual_families(spec: Specification) -> list[FamilyName]:
    data = spec.data
    family = data.link.family
    if getattr(data.options, "exposure", None):
        return ["log", "box-cox", "dual"]
    if not family.is_bounded:
        if data.y.min() > 0:
            return ["identity", "log", "box-cox", "dual"]
        return ["identity", "modulus"] if _is_heaped(spec) else ["identity", "modulus", "log-shift"]
    is_delta_method = getattr(data.options, "sampling", "transformed") == "transformed"
    if is_delta_method and np.isin(data.observed, family.domain).any():
        return ["arcsine", "arcsine-power"]
    return ["logit", "arcsine", "dual-logistic"]


def _fit_each(
    model: SmallAreaModel, transforms: Candidates | None, seed: int, progress: bool | None
) -> dict[str, PosteriorFit]:
    if not isinstance(model, SmallAreaModel):
        raise BayesFHError("Give a FayHerriot or NestedError model, or a dict of results of fit().")
    spec = specification_of(model)
    if isinstance(spec.data, UnitData) and spec.likelihood.is_discrete:
        raise BayesFHError(
            f"{spec.likelihood.name.capitalize()} has only the {spec.data.link.family.name}. To "
            "compare its models, give a dict of their fits."
        )
    if transforms is None:
        transforms = _usual_families(spec)
    if not isinstance(transforms, Mapping):
        transforms = {getattr(item, "name", str(item)): item for item in transforms}
    fits = {}
    for name, choice in tracked(transforms.items(), "Transformations", progress):
        options = choice if isinstance(choice, Mapping) else {"transform": choice}
        candidate = model.with_transform(**options)
        with warnings.catch_warnings():
            # A poor family is expected among the candidates, and the ranking shows it.
            about_lam = "The posterior of .* piles up|Under sampling=.transformed. a free λ"
            warnings.filterwarnings("ignore", about_lam, BayesFHWarning)
            warnings.filterwarnings("ignore", ".* are flagged caution at best", BayesFHWarning)
            fits[name] = candidate.fit(engine="fast", seed=seed, progress=False)
    return fits
