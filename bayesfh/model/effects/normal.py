# mypy: disable-error-code="override"
"""Independent normal area effects, as in Fay and Herriot (1979) and Battese et al. (1988)."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfh.model.effects.base import Effect
from bayesfh.runtime.arrays import Array
from bayesfh.transforms.ops import normal_log_density


class NormalEffect(Effect):
    """u_i ~ N(0, σ_u²)."""

    name = "normal"
    independent = True
    finite_moments = np.inf

    def log_density(self, effects: Any, areas: pd.Index, sigma_u: Any) -> Any:
        return normal_log_density(effects, sigma_u**2)

    def draw(
        self, rng: np.random.Generator, areas: pd.Index, known: pd.DataFrame, sigma_u: Array
    ) -> Array:
        return sigma_u * rng.standard_normal((len(known), len(areas)))
