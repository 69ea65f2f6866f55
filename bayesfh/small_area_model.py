"""What the two public models share."""

from abc import abstractmethod
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

from bayesfh.choices import Engine, FamilyName, PriorPreset, Tails, values_of
from bayesfh.data.formula.parsing import parse
from bayesfh.data.options import AreaOptions
from bayesfh.data.prepared import ModelData
from bayesfh.data.table import Table
from bayesfh.display.summary import Printable, Summary
from bayesfh.engines.run import Run
from bayesfh.engines.sample import PosteriorSample, chosen_engine
from bayesfh.errors import BayesFHError, check_choice
from bayesfh.model.effects.total import Effects
from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.prior_choice import PriorChoice
from bayesfh.model.specification import Specification
from bayesfh.results.fit import Record
from bayesfh.results.posterior import PosteriorFit, sample_posterior
from bayesfh.results.prior_predictive import PriorPredictive, prior_predictive
from bayesfh.transforms import Transform
from bayesfh.transforms.setup import Interval, Lam, LamBounds, choose_family

if TYPE_CHECKING:
    import pymc as pm


class SmallAreaModel[D: ModelData, P: PosteriorFit](Printable):
    """A model with its data checked, ready to fit."""

    def __init__(self, spec: Specification[D]) -> None:
        self._spec = spec
        self._priors_handed_out: list[PriorChoice] = []

    @abstractmethod
    def _specify(self, data: Table, options: Any, effects: Effects) -> Specification[D]: ...

    @abstractmethod
    def _posterior(self, sample: PosteriorSample[D], record: Record) -> P: ...

    def fit(
        self,
        *,
        engine: Engine = "nuts",
        draws: int | None = None,
        chains: int | None = None,
        priors: PriorChoice = "default",
        seed: int | None = None,
        tune: int = 1000,
        target_accept: float = 0.9,
        progress: bool | None = None,
        model: "pm.Model | None" = None,
        weighted: bool | None = None,
    ) -> P:
        """Draw from the posterior. λ is random unless the model fixes it.

        Parameters
        ----------
        engine : {"nuts", "grid", "fast"}
            PyMC with nutpie; or integration on a grid, which gives independent draws and compiles
            nothing. The grid needs normal effects, normal errors on the transformed scale, and flat
            or normal priors for β. "fast" is the quickest engine that has the model's posterior:
            the grid, or else our Hamiltonian Monte Carlo, or NUTS for other effects or priors.
        draws, chains : int, optional
            Draws per chain: 4 chains of 1,000 for NUTS, 1 of 4,000 for the grid, and 4 of 400 for
            Hamiltonian Monte Carlo.
        priors : "default", "proper", "flat", "half-normal", "horseshoe" or dict
            "proper" puts weak priors in place of the default's improper ones, for β and σ_e.
            "horseshoe" shrinks the coefficients of many covariates, as does {"beta": "horseshoe"}.
            A dict gives PyMC distributions, such as `pm.HalfNormal.dist(1)`, for any of "beta",
            "sigma_u", "sigma_e", "lam", "skew" and your own effects' parameters. They act on the
            transformed scale when λ is fixed, and on the normalised scale, where the outcome's
            spread is about 1, when it is random. A coefficient's name, as in
            `{"rooms": pm.Normal.dist(0.1, 0.05)}`, sets its prior alone, in the units in which
            `summary()` shows it.
        seed : int, optional
            The same seed gives the same result. If none is given, one is picked and recorded.
        tune, target_accept
            For the two Markov chains. The fast one needs only 15% of `tune`.
        progress : bool, optional
            By default a bar shows in terminals and notebooks.
        model : pm.Model, optional
            This model's `pymc_model()`, with whatever you added to it. Its priors are those that
            you gave there. Your variables join the summary and `idata`.
        weighted : bool, optional
            At unit level, whether the survey weights enter the posterior. By default they do under
            `adaptive=`, and not otherwise.

        Returns
        -------
        AreaPosterior or UnitPosterior
            The fit, whose `predict` gives the estimates.

        Examples
        --------
        >>> model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd", transform="box-cox")
        >>> post = model.fit(engine="grid", seed=1)
        >>> list(post.summary().to_frame().index[-2:])
        ['sigma_u', 'lam']
        """

        def run_for(normalised: NormalisedModel) -> Run:
            chosen = chosen_engine(normalised, engine) if model is None else "nuts"
            return Run.of(chosen, seed, draws, chains, tune, target_accept)

        check_choice("engine", engine, values_of(Engine))
        spec = self._spec.weighting(weighted)
        priors = "default" if priors is None else priors
        user_model = None
        if model is not None:
            from bayesfh.engines.nuts.own import recognise

            if engine == "grid":
                raise BayesFHError('Only NUTS can sample a PyMC model. Use engine="nuts".')
            known = [*values_of(PriorPreset), *reversed(self._priors_handed_out)]
            user_model = recognise(model, spec, known if priors == "default" else [priors])
            priors = user_model.priors
        return self._posterior(*sample_posterior(spec, priors, run_for, progress, user_model))

    def prior_predictive(
        self,
        priors: PriorChoice = "default",
        *,
        draws: int = 500,
        seed: int | None = None,
        weighted: bool | None = None,
    ) -> PriorPredictive:
        """Simulate data sets from the priors, to see what they take for plausible.

        Nothing can be drawn from an improper prior, such as the default one of β. A warning names
        those, and the ones of `priors="proper"` take their place.

        Parameters
        ----------
        priors, seed, weighted
            As in `fit`.
        draws : int
            The number of data sets.

        Returns
        -------
        PriorPredictive
            It prints the data's features beside the simulated ones', and has `plot` and `idata`.

        Examples
        --------
        >>> model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd", transform="log")
        >>> simulated = model.prior_predictive("proper", seed=1).to_frame().loc["median"]
        >>> bool(simulated["lower"] < simulated["observed"] < simulated["upper"])
        True
        """
        return prior_predictive(self._spec.weighting(weighted), priors, draws, seed)

    def pymc_model(
        self,
        priors: PriorChoice = "default",
        *,
        area_effects: bool = False,
        weighted: bool | None = None,
    ) -> "pm.Model":
        """Return the model as a `pm.Model`. Sample it, or add to it for `fit(model=...)`.

        Its free variables, such as "beta", "sigma_u" and "lam", are those of `idata`, on the same
        scale. The observed one has the outcome's name. So PyMC's prior and posterior predictive
        sampling work on it, with its own draws or with a fit's `idata`.

        Parameters
        ----------
        priors, weighted
            As in `fit`.
        area_effects : bool
            Make the sampled areas' effects variables, so that you can add evidence on them. The
            model then has "u", and at area level "theta" and "mean", which is κ(θ). Their order is
            that of `coords["sampled_area"]`. Otherwise normal effects under normal errors are
            integrated out, which is quicker.

        Returns
        -------
        pymc.Model
            A new one at each call.

        Examples
        --------
        >>> model = bf.FayHerriot("y ~ C(region)", milk, area="id", se="sd")
        >>> with model.pymc_model() as own:  # then: model.fit(model=own)
        ...     pm.Normal("other_source", own["beta"][3], 0.03, observed=-0.2)
        other_source
        """
        from bayesfh.engines.nuts.own import model_for_user

        spec = self._spec.weighting(weighted)
        graph = model_for_user(NormalisedModel.of(spec, priors, []), area_effects)
        if not isinstance(priors, str):
            self._priors_handed_out.append(dict(priors))
        return graph

    def with_transform(
        self,
        transform: FamilyName | Transform,
        *,
        lam: Lam | None = None,
        lam_bounds: LamBounds | None = None,
        shift: float | None = None,
        bounds: Interval | None = None,
        tails: Tails | None = None,
    ) -> Self:
        """The same model under another transformation. Only the old one's `bounds` carry over.

        Parameters
        ----------
        transform, lam, lam_bounds, shift, bounds, tails
            As in `FayHerriot` and `NestedError`.

        Returns
        -------
        FayHerriot or NestedError
            A new model of the same data.
        """
        data = self._spec.data
        if bounds is None and choose_family(transform).is_bounded:
            bounds = data.options.bounds
        options = replace(
            data.options,
            transform=transform,
            lam=lam,
            lam_bounds=lam_bounds,
            shift=shift,
            bounds=bounds,
            tails=tails,
        )
        return self._again(data.rows_as_given, options)

    def _again(self, table: Table, options: Any) -> Self:
        other = copy(self)
        effects = self._spec.effects.as_given.parts
        SmallAreaModel.__init__(other, self._specify(table, options, effects))
        return other

    def summary(self) -> Summary:
        """The model and its default priors."""
        priors = NormalisedModel.of(self._spec, "default", []).priors
        facts = self._spec.facts()
        facts |= {f"Prior of {name}": prior.describe() for name, prior in priors.items()}
        return Summary(type(self).__name__, facts, None, self._spec.data.notes)


def specification_of[D: ModelData](model: SmallAreaModel[D, Any]) -> Specification[D]:
    """The library's own way in, which keeps the parts out of the public interface."""
    return model._spec  # noqa: SLF001


def with_data[M: SmallAreaModel](model: M, table: Table, **changes: Any) -> M:
    """The same model of other rows, with some of its options changed."""
    options = replace(specification_of(model).data.options, **changes)
    return model._again(table, options)  # noqa: SLF001


def with_formula[M: SmallAreaModel](model: M, formula: str, **changes: Any) -> M:
    """The same model with other covariates, whose variances go with them.

    Rows come back if they were dropped for a covariate that is now gone.
    """
    data = specification_of(model).data
    options = replace(data.options, formula=formula, **changes)
    if isinstance(options, AreaOptions):
        names = set(parse(formula, data.table.columns).columns)
        kept = [triple for triple in options.covariate_variances if set(triple[:2]) <= names]
        options = replace(options, covariate_variances=kept)
    return model._again(data.rows_as_given, options)  # noqa: SLF001
