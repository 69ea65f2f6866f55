"""Box and Cox's inverse for a large census. Importing this module loads numba."""

import numpy as np

from bayesfh.runtime.arrays import Array
from bayesfh.runtime.compiling import kernel
from bayesfh.runtime.elementary import exp, log1p


@kernel("contract")
def invert_rows(z: Array, lams: Array) -> None:
    """Overwrite z with (1 + λz)^(1/λ), in single precision. Each row has its own λ, not 0.

    Rounding can carry a z just past the end of κ's range. It then counts as at that end.
    """
    for row in range(len(z)):
        values, lam = z[row], lams[row]
        power = np.float32(1) / lam
        for i in range(len(values)):
            values[i] = log1p(max(lam * values[i], np.float32(-1)))
        for i in range(len(values)):  # the processor overlaps two short loops better than one
            values[i] = exp(power * values[i])
