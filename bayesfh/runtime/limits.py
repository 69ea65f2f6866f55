"""Sizes far above real use, past which the library refuses before it allocates."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from bayesfh.errors import BayesFHError, check_count

DESIGN_COLUMNS = 500
DESIGN_VALUES = 1_000_000_000
DRAWS = 10_000_000
STORED_DRAWS = 500_000_000
FILE_BYTES = 4 * 2**30
EXPANDED_UNITS = 200_000_000


def check_stored_draws(draws: int, columns: int) -> None:
    """Refuse a table of draws that would not fit in ordinary memory."""
    if draws > DRAWS or draws * columns > STORED_DRAWS:
        raise BayesFHError(
            f"{draws:,} draws of {columns:,} quantities is past the limit of {DRAWS:,} draws and "
            f"{STORED_DRAWS:,} values in all. Ask for fewer draws, or fewer indicators at a time."
        )


def check_draws(argument: str, value: Any, columns: int = 1, least: int = 1) -> int:
    """A whole number of draws, replicates or the like, each of which holds `columns` values."""
    check_stored_draws(check_count(argument, value, least), columns)
    return int(value)


def check_file_size(name: str, size: int) -> None:
    """Refuse a file that expands past the limit."""
    if size > FILE_BYTES:
        raise BayesFHError(
            f"{name} expands to more than the limit of {FILE_BYTES / 2**30:g} GiB. Keep only the "
            "columns that the model uses; a census of any size can be given as Parquet, which is "
            "read in parts."
        )


@contextmanager
def refusing_overflow() -> Iterator[None]:
    """Turn an overflow into a refusal, so that no result is silently infinite."""
    try:
        with np.errstate(over="raise"):
            yield
    except FloatingPointError as error:
        raise BayesFHError(
            "The results overflow: on the transformed scale, the uncertainty or an extrapolation "
            "is so large that the outcome has no usable mean. Check that the sampling variances "
            "are in the outcome's units, and look for extreme outcomes and covariates; or use a "
            "milder transformation."
        ) from error
