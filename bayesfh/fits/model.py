"""What the two public models share."""

from dataclasses import replace
from typing import Any, ClassVar, Self

from bayesfh import transforms
from bayesfh.fits.sampling import Run
from bayesfh.reporting.display import Printable, Summary
from bayesfh.transforms.bounded import Bounded


class Model[P](Printable):
    """A model with its data checked, ready to fit."""

    _posterior: ClassVar[Any]
    _prepare: ClassVar[Any]
    _data: Any

    def fit(
        self,
        *,
        engine: str = "nuts",
        draws: int | None = None,
        chains: int | None = None,
        priors: Any = "default",
        seed: int | None = None,
        tune: int = 1000,
        target_accept: float = 0.9,
        progress: bool | None = None,
    ) -> P:
        """Draw from the posterior. λ is random unless the model fixes it.

        Parameters
        ----------
        engine : {"nuts", "grid"}
            PyMC with nutpie; or integration on a grid, which gives independent draws and compiles nothing.
            The grid needs normal errors on the transformed scale, and the flat prior for β.
        draws, chains : int, optional
            Draws per chain: 4 chains of 1,000 for NUTS, and 1 of 4,000 for the grid.
        priors : "default", "flat", "half-normal" or dict
            A dict gives PyMC distributions, such as `pm.HalfNormal.dist(1)`, for any of "beta", "sigma_u",
            "sigma_e", "lam" and "skew". They act on the transformed scale when λ is fixed, and on the
            normalised scale, where the outcome's spread is about 1, when it is random.
        seed : int, optional
            The same seed gives the same result. If none is given, one is picked and recorded.
        tune, target_accept
            For NUTS.
        progress : bool, optional
            By default a bar shows in terminals and notebooks.
        """
        run = Run.of(engine, seed, draws, chains, tune, target_accept)
        return self._posterior._sample(self._data, "default" if priors is None else priors, run, progress)

    def pymc_model(self, priors: Any = "default") -> Any:
        """Return the `pm.Model` that NUTS samples, to inspect or extend.

        "beta", "sigma_u", "sigma_e" and "lam" are named as in `idata`. The likelihood is a potential.
        """
        from bayesfh.bayes import nuts

        return nuts.build(self._posterior._problem_type(self._data, priors, [])).model

    def with_transform(
        self,
        transform: Any,
        *,
        lam: Any = None,
        lam_bounds: Any = None,
        shift: float | None = None,
        bounds: Any = None,
        tails: str | None = None,
    ) -> Self:
        """The same model under another transformation. Of the old one's options only `bounds` carries over."""
        old = self._data.options
        bounds = old.bounds if bounds is None and isinstance(transforms.get(transform), Bounded) else bounds
        options = replace(
            old, transform=transform, lam=lam, lam_bounds=lam_bounds, shift=shift, bounds=bounds, tails=tails
        )
        other = object.__new__(type(self))
        other._data = type(self)._prepare(self._data.table, options)
        return other

    def summary(self) -> Summary:
        """The model and its default priors."""
        priors = self._posterior._problem_type(self._data, "default", []).priors
        facts = self._data.summary_lines() | {f"Prior of {name}": prior.describe() for name, prior in priors.items()}
        return Summary(type(self).__name__, facts, None, self._data.notes)
