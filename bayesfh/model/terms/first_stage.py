"""Selection: sub-areas that were likelier to be drawn may be unlike the others."""

from copy import copy
from typing import Self

import numpy as np

from bayesfh.data.units import UnitData
from bayesfh.model.selection.first_stage import FirstStage
from bayesfh.model.terms.base import InCensus, SharedTerm
from bayesfh.model.terms.features import Units
from bayesfh.population.census.loading import AreaUnits
from bayesfh.population.simulation.superpopulation import BitsFor
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import fast_normals, fast_uniforms


class OnFirstStage(SharedTerm):
    """γ g_k, where g_k is the sub-area's `FirstStage` score.

    The census does not have the scores. So each sub-area that was not drawn takes that of a sampled
    one, chosen by how many such units it stands for.
    """

    def __init__(self, data: UnitData, stage: FirstStage) -> None:
        assert data.subareas is not None
        super().__init__(stage.scores[data.subareas.groups.codes, None], ["first-stage weight"])
        self._subareas = data.subareas
        self._area_positions = {key: position for position, key in enumerate(data.keys)}
        self.stage = stage
        self._chances = stage.undrawn(np.zeros(len(stage.scores)))

    def for_census(self, census_shares: Array) -> Self:
        other = copy(self)
        other._chances = self.stage.undrawn(census_shares)  # noqa: SLF001
        return other

    def in_census(self, area: AreaUnits, units: Units, bits_for: BitsFor) -> InCensus:
        stage, position = self.stage, self._area_positions.get(area.key, -1)
        places = area.places_among(self._subareas, position)
        level_error = stage.level_errors[position] if position >= 0 else stage.level_sd
        edges = np.cumsum(self._chances)[:-1]
        # The streams are not named after the term, since all predictors must see the same scores.
        donor_bits = bits_for("first stage", len(places))
        level_bits = bits_for("first-stage level", 1)

        def by_unit(coefficients: Array, scale: Array) -> Array:
            draws = len(coefficients)
            donors = np.searchsorted(edges, fast_uniforms(donor_bits, draws, len(places)))
            of_undrawn = stage.scores[donors] + level_error * fast_normals(level_bits, draws, 1)
            scores = np.where(places >= 0, stage.scores[places], of_undrawn)
            return area.by_unit(coefficients * scores.astype(coefficients.dtype))

        return InCensus(by_unit, None)


class FirstStageInTheta(OnFirstStage):
    symbol = "selection"
    predictor = "theta"
    has_unit = True
    fixed_sd = 0.5


class FirstStageInSpread(OnFirstStage):
    symbol = "spread_selection"
    predictor = "spread"
    fixed_sd = 0.15


class FirstStageInZero(OnFirstStage):
    symbol = "zero_selection"
    predictor = "zero"
    fixed_sd = 0.5


KINDS = FirstStageInTheta, FirstStageInSpread, FirstStageInZero
