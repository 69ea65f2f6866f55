"""Where the single parameters start, and where their coordinates turn from logarithms to lines."""

from collections.abc import Sequence

import numpy as np

from bayesfh.model.normalised import NormalisedModel
from bayesfh.model.terms.rough_fit import RoughFit
from bayesfh.runtime.arrays import Array

_KNEE_SHARE = 0.4
_MOST_KNEE_SHRINKING = 30


class FirstGuess:
    """From a rough fit, and the priors.

    Attributes
    ----------
    beta : the rough fit's coefficients, drawn towards any normal prior.
    scalars : for each name, a value well inside its bounds.
    """

    def __init__(self, model: NormalisedModel, names: Sequence[str]) -> None:
        self._model = model
        self._rough = RoughFit.of(model)
        self.beta = self._rough.beta
        if prior := model.normal_prior:
            information = np.eye(len(self.beta)) * len(model.data.y) / self._rough.error_sd**2
            pull = np.linalg.solve(information + prior.precision, prior.gradient(self.beta))
            self.beta = self.beta + pull
        self._low = np.array([model.priors[name].low for name in names])
        self._knees = np.array([self._knee(name) for name in names])
        self.scalars: Array = np.array([self._well_inside(name) for name in names])

    def knees_for(self, typical: Array) -> Array:
        """Each knee, lowered to well under its parameter's typical distance from the bound.

        Below its knee a parameter has a log scale, on which a normal tail is a steep wall.
        """
        wanted = _KNEE_SHARE * (typical - self._low)
        return np.clip(wanted, self._knees / _MOST_KNEE_SHRINKING, self._knees)

    def _knee(self, name: str) -> float:
        """A distance from the lower bound within which the posterior may well have mass."""
        prior = self._model.priors[name]
        if name in self._model.reference:
            return (prior.high - prior.low) / 40
        if name in self._model.spec.scales:
            return self._rough.error_sd / 10
        return prior.width / 4

    def _well_inside(self, name: str) -> float:
        prior = self._model.priors[name]
        least = prior.low + self._knee(name) / 10
        most = prior.low + 0.95 * (prior.high - prior.low)
        return float(np.clip(self._value(name), least, most))

    def _value(self, name: str) -> float:
        model = self._model
        prior = model.priors[name]
        if name in model.reference:
            margin = (prior.high - prior.low) / 20
            return float(np.clip(model.reference[name], prior.low + margin, prior.high - margin))
        if name in model.spec.likelihood.scales:
            return self._rough.error_sd
        if name in model.spec.effects.scales:
            return self._rough.effect_sd
        if name in model.spec.scales:
            return self._rough.error_sd / 5
        return 0.0 if prior.low < 0 else prior.width / 2
