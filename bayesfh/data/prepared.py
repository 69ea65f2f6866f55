"""What checked data hold at either level, so that most code need not know the level."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple, Self
from uuid import uuid4

import pandas as pd

from bayesfh.choices import Spatial
from bayesfh.data.formula.design_matrix import DesignMatrix
from bayesfh.data.groups import Groups
from bayesfh.data.options import Options
from bayesfh.data.spatial.graph import Graph
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.link import Link
from bayesfh.transforms.normalised import Normaliser
from bayesfh.transforms.setup import Transformation


class ObservationIndex(NamedTuple):
    """What an observation is, their labels in the user's order, and their positions in ours."""

    dimension: str
    labels: pd.Index
    positions: Array


@dataclass(frozen=True, kw_only=True)
class ModelData(ABC):
    """A table checked against a model's options.

    An observation is a sampled area's direct estimate, or a sampled unit's outcome. Observations
    are sorted by their area's key, so that the order of the user's rows changes nothing.

    Attributes
    ----------
    labels, keys : the table's areas, as the user wrote them and as they are compared.
    sample : the positions among those of the areas that have observations, in the order of keys.
    groups : how many observations each of those areas has.
    observed : the observations as they were given.
    y : the same, moved inside the transformation's domain if the likelihood allows them outside.
    slope_points : for each observation, where h′ is taken.
    x_observed : the observations' rows of the design, in its orthogonal basis.
    rows_as_given : the table before any incomplete rows were dropped.
    id : it tells these data's estimates from those of any others.
    """

    options: Options
    table: pd.DataFrame
    used_columns: list[str]
    labels: pd.Index
    keys: Array
    sample: Array
    groups: Groups
    observed: Array
    y: Array
    slope_points: Array
    design: DesignMatrix
    x_observed: Array
    transformation: Transformation
    notes: tuple[str, ...]
    rows_as_given: pd.DataFrame
    id: str = field(default_factory=lambda: uuid4().hex)

    @property
    def all_rows(self) -> pd.DataFrame:
        """The table from which the same data are prepared again."""
        return self.table

    @property
    def link(self) -> Link:
        return self.transformation.link

    @property
    def graph(self) -> Graph | None:
        return self.options.neighbours

    @property
    def spatial(self) -> Spatial | None:
        """The spatial model, if there is one."""
        return None if self.graph is None else self.options.spatial

    @property
    def outcome(self) -> str:
        return self.design.formula.outcome

    @property
    def in_outcome_units(self) -> Normaliser:
        """The transformed scale over the geometric mean of h′, which has the outcome's units."""
        return Normaliser.of(self.link, self.y, self.slope_points, self.design.has_constant)

    @property
    @abstractmethod
    def area_df(self) -> int:
        """The degrees of freedom that inform the spread of the area effects."""

    @abstractmethod
    def without(self, observation: int) -> Self:
        """The same data less one observation, with the design and the link as they were."""

    @abstractmethod
    def observation_index(self) -> ObservationIndex: ...

    @abstractmethod
    def facts(self) -> dict[str, str]:
        """Lines for a summary."""
