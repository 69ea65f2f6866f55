"""The effects of the periods, which all areas share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesfh.model.effects.fields.base import Field, FieldScope, FieldValues, Parameters, Seen
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import normal_log_density


@dataclass
class PeriodField(Field):
    """A random walk with the sd `sigma_period` for each step, and the mean 0 over sampled rows.

    Attributes
    ----------
    steps : each period's distance from the first.
    shares : each period's share of the sampled rows.
    """

    steps: Array
    shares: Array
    nodes: Array
    size: int
    name: str = "period"
    is_by_area: bool = False

    def rough_variance(self, parameters: Parameters) -> Any:
        return parameters["sigma_period"] ** 2

    def _modes(self) -> tuple[Array, Array]:
        """Courses in columns, whose amounts are independent in the prior and nearly so in the data.

        Also each one's mean square over the sampled rows.
        """
        from_each_jump = np.tri(self.size, self.size - 1, -1) * np.sqrt(np.diff(self.steps))
        from_each_jump -= self.shares @ from_each_jump
        squares, rotation = np.linalg.eigh((from_each_jump.T * self.shares) @ from_each_jump)
        return from_each_jump @ rotation, np.maximum(squares, 0)

    def draw(self, rng: np.random.Generator, parameters: Parameters, beta: Array) -> Array:
        courses, _ = self._modes()
        amounts = parameters["sigma_period"] * rng.standard_normal((len(beta), self.size - 1))
        return amounts @ courses.T

    def add(self, seen: Seen, scope: FieldScope) -> FieldValues:
        import pytensor.tensor as pt

        courses, squares = self._modes()
        modes = scope.constant("period_modes", courses)
        total = pt.sum(seen.precision)
        about_mean = seen.weighted - seen.precision * pt.sum(seen.weighted) / total
        of_modes = Seen(total * scope.constant("period_squares", squares), about_mean @ modes)

        variance = self.rough_variance(scope.parameters)
        precision = of_modes.precision + 1 / variance
        amounts = of_modes.weighted / precision + self.flat(self.size - 1) / pt.sqrt(precision)
        log_density = pt.sum(normal_log_density(amounts, variance) - pt.log(precision) / 2)
        return FieldValues(modes @ amounts, log_density)
