"""The two levels of effects that empirical Bayes gives a simulated population."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayesfh.analytic.unit.twofold import TwofoldFit
from bayesfh.data.subareas import Subareas
from bayesfh.population.census.loading import AreaUnits
from bayesfh.population.simulation.superpopulation import BitsFor, NextBlock
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import fast_normals


class InArea(NamedTuple):
    """u + v, less the predicted u, is `mean` + `of_area` Z + `of_subarea` Z_k, with Z ~ N(0, 1).

    Each has the shape (sets, the area's sub-areas).
    """

    mean: Array
    of_area: Array
    of_subarea: Array


@dataclass(frozen=True)
class TwofoldEffects:
    """Under each of several sets of parameters, whose axis comes first in every array.

    Attributes
    ----------
    sigma_u, sigma_v : columns, for the groups that have no sample.
    area_sd : the error of each sampled area's predicted effect.
    mean, gamma, sd : for each sampled sub-area, v is normal with that sd, about that mean less
        gamma times the area's error.
    """

    keys: Array
    subareas: Subareas
    sigma_u: Array
    sigma_v: Array
    area_sd: Array
    mean: Array
    gamma: Array
    sd: Array

    @classmethod
    def of(cls, fits: Sequence[TwofoldFit], keys: Array, subareas: Subareas) -> "TwofoldEffects":
        sigma_u = np.sqrt([[fit.sigma2_u] for fit in fits])
        sigma_v = np.sqrt([[fit.sigma2_v] for fit in fits])
        area_gamma = np.array([fit.gamma for fit in fits])
        gamma = np.array([fit.subarea_gamma for fit in fits])
        mean = np.array([fit.subarea_effects for fit in fits])
        area_sd = sigma_u * np.sqrt(np.maximum(1 - area_gamma, 0))
        sd = sigma_v * np.sqrt(np.maximum(1 - gamma, 0))
        return cls(keys, subareas, sigma_u, sigma_v, area_sd, mean, gamma, sd)

    def known(self, effects: Array) -> "TwofoldEffects":
        """With these as the sampled sub-areas' effects, and no error in the sampled areas'."""
        return replace(self, area_sd=0 * self.area_sd, mean=effects, sd=0 * self.sd)

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {key: position for position, key in enumerate(self.keys)}

    def of_area(self, area: AreaUnits) -> InArea:
        position = self._positions.get(area.key, -1)
        places = area.places_among(self.subareas, position)
        is_sampled = places >= 0
        area_sd = self.area_sd[:, [position]] if position >= 0 else self.sigma_u
        return InArea(
            mean=is_sampled * self.mean[:, places],
            of_area=area_sd * (1 - is_sampled * self.gamma[:, places]),
            of_subarea=np.where(is_sampled, self.sd[:, places], self.sigma_v),
        )

    def in_area(self, area: AreaUnits, bits_for: BitsFor, precision: type) -> NextBlock:
        mean, of_area, of_subarea = self.of_area(area)
        width = mean.shape[1] + 1
        bits = bits_for("two-fold effects", width)

        def next_block(sets: Array) -> dict[str, Array]:
            normals = fast_normals(bits, len(sets), width)
            shared = of_area[sets] * normals[:, :1]
            separate = of_subarea[sets] * normals[:, 1:]
            effects = mean[sets] + shared + separate
            return {"theta": area.by_unit(effects)}

        return next_block
