"""A term: coefficients with a common prior that add linearly to one of a unit's predictors."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from scipy import sparse

from bayesfh.data.units import UnitData
from bayesfh.model.priors import Prior
from bayesfh.model.terms.features import Features, Units
from bayesfh.population.census.loading import AreaUnits
from bayesfh.population.simulation.superpopulation import BitsFor
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.streams import fast_normals
from bayesfh.transforms.ops import ops_for


class InCensus(NamedTuple):
    """A term's values in one census area, as the product of `loadings` and `columns`.

    Attributes
    ----------
    loadings : from the next draws of the coefficients and of the scale to an array (draws, k).
    columns : of shape (k, units), or (k, 1) if all units share them. None if the loadings are
        already the units' values.
    """

    loadings: Callable[[Array, Array], Array]
    columns: Array | None


class Term(ABC):
    """The coefficients are independent, each the scale times a standard normal or Student's t.

    Attributes
    ----------
    symbol : the coefficients' name in PyMC and `idata`. The scale is "sigma_" and that.
    predictor : what it adds to: θ, the errors' log spread or their shift, or the log odds of 0.
    is_area_level : whether it is the same throughout an area, and so rivals the area's own effect.
    has_unit : whether the coefficients and their scale have the unit of θ.
    fixed_sd : a number in place of the scale, if it is no parameter; infinite for a flat prior.
    df : the t's degrees of freedom; infinite for the normal.
    dimension, labels : what the coefficients belong to, and the name of each.
    areas : the position of each coefficient's area, or -1 if all areas share it.
    """

    symbol: ClassVar[str]
    predictor: ClassVar[Literal["theta", "spread", "location", "zero"]]
    is_area_level: ClassVar[bool] = False
    has_unit: ClassVar[bool] = False
    fixed_sd: ClassVar[float | None] = None
    df: ClassVar[float] = np.inf
    dimension: str
    labels: list[str]
    areas: Array

    @property
    def scale(self) -> str | None:
        return f"sigma_{self.symbol}" if self.fixed_sd is None else None

    @property
    def size(self) -> int:
        return len(self.areas)

    def prior(self, features: Features) -> Prior | None:
        """Of the scale. None gives it the prior of σ_u."""
        return None

    def deviance(self, squares: Any) -> Any:
        """-2 log density plus a constant, from the squares of the coefficients over their scale."""
        if np.isinf(self.df):
            return squares
        return (self.df + 1) * ops_for(squares).log1p(squares / self.df)

    def by_label(self, coefficients: Array) -> Array:
        """From (draws, coefficients) to what a user sees, with a column for each of `labels`."""
        return coefficients

    def for_census(self, census_shares: Array) -> Self:
        """The term for a census of which the sampled sub-areas hold these shares."""
        return self

    @abstractmethod
    def values(self, coefficients: Array) -> Array:
        """From (draws, coefficients) to the term for the sample, as (draws, units)."""

    @abstractmethod
    def tensor(self, coefficients: Any, constant: Callable[[str, Array], Any]) -> Any:
        """The same for one tensor of coefficients. `constant` makes a tensor of a named array."""

    @abstractmethod
    def gathered(self, by_unit: Array) -> Array:
        """The transpose of `values`, which takes derivatives by unit to those by coefficient."""

    @abstractmethod
    def matrix(self) -> sparse.csr_array:
        """`values` as a matrix of shape (units, coefficients)."""

    @abstractmethod
    def in_census(self, area: AreaUnits, units: Units, bits_for: BitsFor) -> InCensus: ...


class SharedTerm(Term):
    """Coefficients that all areas share. `design` is the sample's, as (units, coefficients)."""

    def __init__(self, design: Array, labels: list[str]) -> None:
        self.design = np.ascontiguousarray(design)
        self.dimension = f"{self.symbol}_column"
        self.labels = labels
        self.areas = np.full(len(labels), -1)

    def values(self, coefficients: Array) -> Array:
        return coefficients @ self.design.T

    def tensor(self, coefficients: Any, constant: Callable[[str, Array], Any]) -> Any:
        return constant(f"{self.symbol}_design", self.design) @ coefficients

    def gathered(self, by_unit: Array) -> Array:
        return by_unit @ self.design

    def matrix(self) -> sparse.csr_array:
        return sparse.csr_array(self.design)


class Coefficients(SharedTerm):
    """A regression on columns that the census has too."""

    def __init__(self, data: UnitData, features: Features, units: Units) -> None:
        super().__init__(self.columns(units), self.names(data, features))

    @abstractmethod
    def columns(self, units: Units) -> Array: ...

    @abstractmethod
    def names(self, data: UnitData, features: Features) -> list[str]: ...

    def in_census(self, area: AreaUnits, units: Units, bits_for: BitsFor) -> InCensus:
        return InCensus(lambda coefficients, scale: coefficients, self.columns(units).T)


class GroupEffects(Term):
    """One effect for each area or sub-area, times a `multiplier` of each unit's if it has one."""

    by_subarea: ClassVar[bool] = False

    def __init__(self, data: UnitData, features: Features, units: Units) -> None:
        self.factor = self.multiplier(units)
        self._area_positions = {key: position for position, key in enumerate(data.keys)}
        self._subareas = data.subareas if self.by_subarea else None
        if self._subareas is None:
            self.groups, self.areas = data.groups, np.arange(len(data.keys))
            self.dimension, self.labels = "area", list(data.keys)
        else:
            self.groups, self.areas = self._subareas.groups, self._subareas.areas
            pairs = zip(data.keys[self.areas], self._subareas.keys, strict=True)
            self.dimension, self.labels = (
                "subarea",
                [f"{area}: {subarea}" for area, subarea in pairs],
            )

    def multiplier(self, units: Units) -> Array | None:
        return None

    def values(self, coefficients: Array) -> Array:
        effects = np.repeat(coefficients, self.groups.sizes, axis=-1)
        return effects if self.factor is None else effects * self.factor

    def tensor(self, coefficients: Any, constant: Callable[[str, Array], Any]) -> Any:
        effects = coefficients[
            constant(f"{self.dimension}_codes", self.groups.codes).astype("int64")
        ]
        if self.factor is None:
            return effects
        return effects * constant(f"{self.symbol}_factor", self.factor)

    def gathered(self, by_unit: Array) -> Array:
        if self.factor is not None:
            by_unit = by_unit * self.factor
        return np.add.reduceat(by_unit, self.groups.starts, axis=-1)

    def matrix(self) -> sparse.csr_array:
        codes = self.groups.codes
        entries = np.ones(len(codes)) if self.factor is None else self.factor
        return sparse.csr_array((entries, (np.arange(len(codes)), codes)))

    def in_census(self, area: AreaUnits, units: Units, bits_for: BitsFor) -> InCensus:
        """A sampled group keeps its draws, and any other gets a new effect."""
        positions = self._positions_of(area)
        is_sampled = positions >= 0
        bits = bits_for(self.symbol, len(positions))
        factor = self.multiplier(units)

        def by_group(coefficients: Array, scale: Array) -> Array:
            if is_sampled.all():
                return coefficients[:, positions]
            effects = scale * fast_normals(bits, len(scale), len(positions))
            effects[:, is_sampled] = coefficients[:, positions[is_sampled]]
            return effects

        def by_unit(coefficients: Array, scale: Array) -> Array:
            effects = area.by_unit(by_group(coefficients, scale))
            return effects if factor is None else effects * factor

        if self.by_subarea:
            return InCensus(by_unit, None)
        return InCensus(by_group, np.ones((1, 1)) if factor is None else factor[None])

    def _positions_of(self, area: AreaUnits) -> Array:
        """For each of the census area's groups, its position among the sampled ones, or -1."""
        position = self._area_positions.get(area.key, -1)
        if self._subareas is None:
            return np.array([position])
        return area.places_among(self._subareas, position)
