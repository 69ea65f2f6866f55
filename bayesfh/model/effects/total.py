"""A model's effects together. The rest of the library asks this, and never a single effect."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesfh.choices import EffectName
from bayesfh.data.prepared import ModelData
from bayesfh.errors import BayesFHError, check_choice
from bayesfh.model.effects import EFFECTS
from bayesfh.model.effects.base import AreaEvidence, Effect
from bayesfh.model.effects.normal import NormalEffect
from bayesfh.model.effects.structure_choice import structure_of
from bayesfh.model.effects.structured import Structure
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.pytensor_settings import using_pytensor
from bayesfh.transforms.base import Bounds
from bayesfh.transforms.setup import check_interval

type Effects = EffectName | Effect | Sequence[EffectName | Effect]


@dataclass(frozen=True)
class EffectSum:
    """Effects that are added together, and are independent of each other given their parameters.

    Attributes
    ----------
    records : those of `effects=` as they were when the model was made, in plain values.
    structure : the effect that neighbours, periods or noisy covariates bring. It takes the place of
        a single normal one, which leaves no other `parts`.
    """

    parts: tuple[Effect, ...]
    records: list[dict[str, Any]]
    structure: Structure | None = None

    @classmethod
    def for_data(cls, given: Effects, data: ModelData) -> "EffectSum":
        effects = cls.of(given)
        structure = structure_of(data, has_other_effects=not effects.is_normal)
        if structure is None:
            return effects
        return replace(
            effects, parts=() if effects.is_normal else effects.parts, structure=structure
        )

    @property
    def as_given(self) -> "EffectSum":
        """Those of `effects=` alone."""
        return EffectSum(self.parts or (NormalEffect(),), self.records)

    @property
    def lone_structure(self) -> Structure | None:
        """The structure, if there is no other effect. Each place's own part is then normal."""
        return None if self.parts else self.structure

    @classmethod
    def of(cls, given: Effects) -> "EffectSum":
        items = given if isinstance(given, list | tuple) else [given]
        parts = tuple(map(_effect, items))
        if not parts:
            raise BayesFHError('Give at least one effect, such as effects="normal".')
        records = [
            {
                "name": part.name,
                "own": type(part) not in EFFECTS.values(),
                "settings": part.settings(),
                "text": part.describe(),
            }
            for part in parts
        ]
        return cls(parts, records)

    @property
    def is_normal(self) -> bool:
        """Whether this is one independent normal effect, which has fast paths and an EB form."""
        return [type(part) for part in self.parts] == [NormalEffect] and not self.structure

    @property
    def is_built_in(self) -> bool:
        return not any(record["own"] for record in self.records)

    @property
    def symbols(self) -> list[str]:
        symbols = [part.symbol for part in self.parts]
        return [self.structure.symbol, *symbols] if self.structure else symbols

    @property
    def scales(self) -> tuple[str, ...]:
        of_structure = self.structure.scales if self.structure else ()
        return *of_structure, *(name for part in self.parts for name in part.scales)

    @property
    def bounds(self) -> Bounds:
        """Of the parameters that have no unit."""
        return dict(self.structure.bounds if self.structure else {}) | {
            name: check_interval(f"The bounds of {name!r}", ends)
            for part in self.parts
            for name, ends in part.parameters.items()
        }

    @property
    def names(self) -> list[str]:
        """Every name that the effects take up."""
        names = [name for part in self.parts for name in (part.symbol, *_parameter_names(part))]
        return [*self.structure.names, *names] if self.structure else names

    @property
    def finite_moments(self) -> float | None:
        orders = [part.finite_moments for part in self.parts]
        known = [order for order in orders if order is not None]
        return min([np.inf, *known]) if len(known) == len(orders) else None

    def describe(self) -> str:
        texts = [record["text"] for record in self.records] if self.parts else []
        return " plus ".join([self.structure.description, *texts] if self.structure else texts)

    def rough_variance(self, parameters: Mapping[str, Any], otherwise: Any) -> Any:
        """The squares of each effect's first scale, summed. It only preconditions samplers."""
        names = [part.scales[0] for part in self.parts if part.scales]
        names += self.structure.scales[:2] if self.structure else ()
        squares = [parameters[name] ** 2 for name in names]
        return sum(squares[1:], squares[0]) if squares else otherwise

    def terms(
        self,
        areas: pd.Index,
        evidence: AreaEvidence,
        parameters: Mapping[str, Any],
        declare: Callable[[str, Callable[[], Any]], Any],
    ) -> dict[str, Any]:
        """`declare` each of the `parts` in the open PyMC model. Returns their tensors by symbol."""
        tensors = {}
        for part in self.parts:
            spread = parameters[part.scales[0]] if part.scales else evidence.spread
            own = own_parameters(part, parameters)
            create = partial(part.term, areas, evidence._replace(spread=spread), **own)
            term = tensors[part.symbol] = declare(part.symbol, create)
            evidence = evidence._replace(residual=evidence.residual - term)
        return tensors

    def draw_unsampled(
        self,
        areas: pd.Index,
        keys: Array,
        known: Mapping[str, pd.DataFrame],
        parameters: Mapping[str, Array],
        stream_for: Callable[..., np.random.Generator],
    ) -> Array:
        """The summed `parts` of areas without a sample, as (draws, areas).

        `known` holds each effect's draws for the sampled areas, and `parameters` are columns.
        `stream_for(*names)` gives a named random stream.
        """
        total = np.zeros((len(next(iter(known.values()))), len(areas)))
        if not len(areas):
            return total
        for position, part in enumerate(self.parts):
            # The first effect's streams have the bare name, so that a second leaves them alone.
            prefix = (part.symbol,) if position else ()
            given = known[part.symbol]
            if not part.independent:
                total += checked_draw(part, stream_for(*prefix), areas, given, parameters)
                continue
            for i, key in enumerate(keys):
                rng = stream_for(*prefix, key)
                total[:, [i]] += checked_draw(part, rng, areas[i : i + 1], given, parameters)
        return total

    def draw_afresh(
        self, areas: pd.Index, draws: int, parameters: Mapping[str, Array], rng: np.random.Generator
    ) -> Array:
        """The summed `parts` given the parameters alone, as (draws, areas)."""
        nothing = pd.DataFrame(np.empty((draws, 0)), columns=areas[:0])
        return np.sum(
            [checked_draw(part, rng, areas, nothing, parameters) for part in self.parts], axis=0
        )

    def density_by_area(
        self, areas: pd.Index
    ) -> Callable[[Array, Mapping[str, Array]], Array] | None:
        """Each area's own log density as a function of arrays; None unless there is such a thing.

        The function takes effects of shape (nodes, draws, areas), and parameters of shape (draws,).
        """
        if self.structure:
            return None
        part, *others = self.parts
        if others or not part.independent or type(part).log_density is Effect.log_density:
            return None
        function, dimensions = stacked_log_density(part, areas, leading=2)
        return function if dimensions == 1 else None


def stacked_log_density(
    part: Effect, areas: pd.Index, leading: int
) -> tuple[Callable[[Array, Mapping[str, Array]], Array], int]:
    """Its `log_density` as a function of arrays, and the number of axes that the method returns.

    The effects have so many `leading` axes. The last of those is the parameters' only one.
    """
    import pytensor
    import pytensor.tensor as pt

    names = _parameter_names(part)
    with using_pytensor():
        single = [pt.vector(), *(pt.scalar() for _ in names)]
        density = part.log_density(single[0], areas, **dict(zip(names, single[1:], strict=True)))
        stacked = [pt.tensor(shape=(None,) * (leading + 1)), *(pt.vector() for _ in names)]
        densities = pytensor.graph.vectorize_graph(density, dict(zip(single, stacked, strict=True)))
        function = pytensor.function(
            stacked, densities, mode="FAST_COMPILE", on_unused_input="ignore"
        )

    def log_density(effects: Array, parameters: Mapping[str, Array]) -> Array:
        return function(effects, *(parameters[name] for name in names))

    return log_density, density.ndim


def _effect(given: Any) -> Effect:
    if isinstance(given, type) and issubclass(given, Effect):
        given = given()
    if not isinstance(given, Effect):
        if not isinstance(given, str):
            raise BayesFHError(
                'effects= takes "normal", "heavy-tailed", a bf.Effect or a list of those, not '
                f"{type(given).__name__}."
            )
        check_choice("effects", given, EFFECTS)
        return EFFECTS[given]()  # type: ignore[index]
    if isinstance(given.scales, str):
        raise BayesFHError(
            f"The scales of the effect {given.name!r} must be a tuple: ({given.scales!r},)."
        )
    return given


def _parameter_names(part: Effect) -> list[str]:
    return [*part.scales, *part.parameters]


def own_parameters(part: Effect, parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {name: parameters[name] for name in _parameter_names(part)}


def checked_draw(
    part: Effect,
    rng: np.random.Generator,
    areas: pd.Index,
    known: pd.DataFrame,
    parameters: Mapping[str, Array],
) -> Array:
    """An effect's draws, checked. A wrong shape would broadcast into plausible wrong numbers."""
    copies = {name: values.copy() for name, values in own_parameters(part, parameters).items()}
    effects = np.asarray(part.draw(rng, areas, known.copy(deep=False), **copies), float)
    expected = (len(known), len(areas))
    if effects.shape != expected:
        raise BayesFHError(
            f"draw() of the effect {part.name!r} must return one row for each draw and one column "
            f"for each area, which is shape {expected}, not {effects.shape}. Use the size "
            "(len(known), len(areas))."
        )
    if not np.isfinite(effects).all():
        raise BayesFHError(
            f"draw() of the effect {part.name!r} gave missing or infinite values. Check that it "
            "knows every area, and the bounds of its parameters."
        )
    return effects
