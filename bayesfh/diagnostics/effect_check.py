"""Whether a user's effect draws from the distribution that its `log_density` describes.

Parameters are drawn evenly from a box, and effects by `draw`. If the two methods agree, then one
effect given the rest, and one parameter given the effects, both follow `log_density`. The second
finds a density that has left out a factor such as 1/σ.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayesfh.diagnostics.window_ranks import rank_p_values, window_ranks
from bayesfh.model.effects.base import Effect
from bayesfh.model.effects.total import checked_draw, stacked_log_density
from bayesfh.model.specification import Specification
from bayesfh.runtime.arrays import Array, as_columns, blocks

EFFECT_DISAGREES = "effect's draws"

_FALSE_ALARMS = 1e-6
_USUAL_SCALES = 0.15, 0.45
_FEWEST_DRAWS, _MOST_DRAWS = 200, 4000


def effect_doubts(spec: Specification, notes: list[str]) -> dict[str, str]:
    """A doubt, by its name, if an effect of the user's own fails."""
    effects = spec.effects
    findings: list[str] = []
    for part, record in zip(effects.parts, effects.records, strict=False):
        if not record["own"] or type(part).term is not Effect.term:
            continue
        try:
            findings += filter(None, [_Trial(part, spec.sampled_areas).finding()])
        except Exception as error:  # the user's code need not take what only this trial gives it
            notes.append(
                f"Whether draw() and log_density() of the effect {part.name!r} agree could not be "
                f"fully checked ({type(error).__name__}: {error})."
            )
    return {EFFECT_DISAGREES: " ".join(findings)} if findings else {}


@dataclass(frozen=True)
class _Trial:
    """It has a fixed seed, so that the verdict is the same for every fit."""

    effect: Effect
    areas: pd.Index

    @cached_property
    def _rng(self) -> np.random.Generator:
        return np.random.default_rng(0)

    @cached_property
    def _count(self) -> int:
        """Dependent effects may cost a Cholesky factor for each draw."""
        areas = len(self.areas)
        affordable = 1e6 / areas if self.effect.independent else 2e8 / areas**3
        return int(np.clip(affordable, _FEWEST_DRAWS, _MOST_DRAWS))

    @cached_property
    def _box(self) -> dict[str, tuple[float, float]]:
        box = dict.fromkeys(self.effect.scales, _USUAL_SCALES)
        for name, (low, high) in self.effect.parameters.items():
            margin = (high - low) / 10
            box[name] = low + margin, high - margin
        return box

    @cached_property
    def _parameters(self) -> dict[str, Array]:
        return {name: self._rng.uniform(*ends, self._count) for name, ends in self._box.items()}

    @cached_property
    def _stacked(self) -> Callable[[Array, Mapping[str, Array]], Array]:
        return stacked_log_density(self.effect, self.areas, leading=1)[0]

    def _blocks(self) -> Iterator[slice]:
        width = len(self.areas) ** (1 if self.effect.independent else 2)
        return iter(blocks(self._count, width, 1 << 22))

    def finding(self) -> str | None:
        subject = f"draw() and log_density() of the effect {self.effect.name!r} disagree"
        is_known = np.zeros(len(self.areas), bool)
        effects = self._draw(~is_known, np.empty((self._count, 0)))
        if self._effects_fail(effects):
            return (
                f"{subject}: the draws have another spread, centre or shape than the density. Make "
                "them describe one distribution."
            )
        for name in self._box:
            if self._parameter_fails(effects, name):
                return (
                    f"{subject} on how {name!r} acts. Keep every factor of the density that "
                    "depends on it, as pm.logp does."
                )
        if self.effect.independent:
            return None
        is_known[::2] = True
        effects[:, ~is_known] = self._draw(~is_known, effects[:, is_known])
        if self._effects_fail(effects):
            return f"{subject} once some areas' effects are given. Make draw() condition on known."
        return None

    def _draw(self, is_new: Array, known: Array) -> Array:
        """The effects of the new areas given those of the others, as (draws, new areas)."""
        pieces = []
        for block in self._blocks():
            given = pd.DataFrame(known[block], columns=self.areas[~is_new])
            parameters = as_columns(self._parameters, block)
            pieces.append(
                checked_draw(self.effect, self._rng, self.areas[is_new], given, parameters)
            )
        return np.vstack(pieces)

    def _log_density(self, effects: Array, parameters: Mapping[str, Array]) -> Array:
        """Of shape (draws,)."""
        totals = np.empty(self._count)
        for block in self._blocks():
            terms = self._stacked(effects[block], {n: v[block] for n, v in parameters.items()})
            totals[block] = terms.reshape(len(terms), -1).sum(axis=1)
        return totals

    def _effects_fail(self, effects: Array) -> bool:
        """Each draw tests one area, so that the tests are independent."""
        chosen = np.arange(self._count), self._rng.integers(len(self.areas), size=self._count)

        def along_one_effect(distance: Array) -> Array:
            moved = effects.copy()
            moved[chosen] += distance
            return self._log_density(moved, self._parameters)

        step = float(np.median(np.abs(effects))) or _USUAL_SCALES[0]
        return self._fails(along_one_effect, step)

    def _parameter_fails(self, effects: Array, name: str) -> bool:
        low, high = self._box[name]

        def along_parameter(distance: Array) -> Array:
            moved = self._parameters[name] + distance
            inside = {name: moved.clip(low, high)}
            density = self._log_density(effects, self._parameters | inside)
            return np.where(moved == inside[name], density, -np.inf)

        return self._fails(along_parameter, (high - low) / np.sqrt(len(self.areas)) / 2)

    def _fails(self, log_density: Callable[[Array], Array], step: float) -> bool:
        ranks = window_ranks(log_density, step, self._count, self._rng)
        tests = 2 * (2 + len(self._box))
        return min(rank_p_values(ranks)) < _FALSE_ALARMS / tests
