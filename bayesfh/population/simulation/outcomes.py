"""The inner loop: one area's simulated outcomes, in blocks of draws that stay in the cache."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesfh.population.census.loading import AreaUnits
from bayesfh.population.simulation.superpopulation import Superpopulation
from bayesfh.population.simulation.unit_errors import (
    JohnsonErrors,
    NormalErrors,
    bounded_log_spread,
)
from bayesfh.runtime.arrays import Array, as_columns, blocks
from bayesfh.runtime.streams import fast_normals, fast_uniforms, row_stream

BLOCK_VALUES = 1 << 16
_SINGLE_RANGE = 1e12


class Outcomes(NamedTuple):
    """Outcomes of shape (draws, units), and which were censored; None if there are none."""

    y: Array
    censored: Array | None


def suits_single_precision(source: Superpopulation) -> bool:
    """Whether seven digits resolve the errors and the outcome's spread, with room to square it."""
    error_sd = source.errors.sd
    observed = source.observed[0]
    largest_outcome = np.abs(observed).max() + abs(source.link.shift)
    sizes = np.r_[largest_outcome, error_sd]
    in_range = ((sizes > 1 / _SINGLE_RANGE) & (sizes < _SINGLE_RANGE / 100)).all()

    reach = np.abs(source.origin) + np.linalg.norm(source.beta, axis=1) + source.effects.spread
    resolves_errors = (reach < 200 * error_sd).all()
    resolves_spread = observed.std() > largest_outcome / 200
    return bool(in_range and resolves_errors and resolves_spread)


def outcomes(
    source: Superpopulation, area: AreaUnits, draws: slice, width: int, seed: int, single: bool
) -> Iterator[Outcomes]:
    """Yield an area's outcomes κ(level + x'β + e) over a run of draws, block by block.

    `width` is the number of units that are held at once, which sets the blocks. With `single`,
    the work is in single precision, except for values near the ends of κ's range or of that
    precision.

    Where sampled units keep their outcomes, the others come from the distribution of the units
    that were not drawn, by rejection.
    """
    attempt = partial(_from_population, source, area, draws, width, seed, single)
    rejection = None if source.selection is None else source.selection.rejection_in(area)
    if rejection is None:
        yield from attempt(0)
        return
    numbers = range(1, rejection.attempts)
    bits = [row_stream(seed, f"rejection {n}", area.key, draws.start, area.size) for n in numbers]
    for first, *spares in zip(attempt(0), *map(attempt, numbers), strict=True):
        y, is_open = first.y, np.ones(first.y.shape, bool)
        for spare, own_bits in zip(spares, bits, strict=True):
            is_open &= fast_uniforms(own_bits, *y.shape) < rejection.probability(y)
            y = np.where(is_open, spare.y, y)
        yield first._replace(y=y)


def _from_population(
    source: Superpopulation,
    area: AreaUnits,
    draws: slice,
    width: int,
    seed: int,
    single: bool,
    attempt: int,
) -> Iterator[Outcomes]:
    """Attempts share the effects of the area and its sub-areas, and differ in the units' own."""
    again = f" {attempt}" if attempt else ""
    precision = np.float32 if single else np.float64
    x = area.x_single if single else area.x
    sets = np.arange(draws.start, draws.stop) // source.repeat
    beta = source.beta[sets].astype(precision)
    levels = source.levels(area.key, seed)[draws, None].astype(precision)
    safe_low, safe_high = _safe_range(source, sets, single)
    bits = row_stream(seed, source.purpose + again, area.key, draws.start, area.size)

    def bits_for(name: str, columns: int) -> np.random.PCG64DXSM:
        return row_stream(seed, f"{source.purpose} {name}", area.key, draws.start, columns)

    next_predictors = source.further.in_area(area, bits_for, precision) if source.further else None
    # Saved fits predict by this stream's name.
    outcome_bits = bits_for("toss" + again, area.size) if source.outcome_draw else None

    for block in blocks(len(sets), width, BLOCK_VALUES * (8 if single else 1)):
        own_sets = sets[block]
        w = beta[block] @ x
        limits = safe_low[block], safe_high[block]
        predictors = next_predictors(own_sets) if next_predictors else {}
        if "theta" in predictors:
            w += predictors["theta"]
        leaves_safe_range = _add_random_terms(
            w, source, levels[block], own_sets, bits, limits, predictors
        )

        censored = None
        if leaves_safe_range:
            y, censored = _inverse_with_care(w, source, own_sets, limits)
            censored[:, area.linked] = False
        else:
            y = source.link.overwrite(w, as_columns(source.shape, own_sets))
        if single and y.dtype != precision and np.abs(y).max() < _SINGLE_RANGE:
            y = y.astype(precision)
        for heap in source.heaps:
            y = heap.rounded(y)
        if source.outcome_draw and outcome_bits is not None:
            uniforms = fast_uniforms(outcome_bits, *y.shape)
            if source.cell_draw and area.trials is not None:
                y = source.cell_draw(y, area.trials, uniforms)
            else:
                y = source.outcome_draw(y, predictors, uniforms)

        if len(area.linked):
            observed_rows = own_sets % len(source.observed)
            y[:, area.linked] = source.observed[np.ix_(observed_rows, area.sampled)]

        yield Outcomes(y, censored)


def _inverse_with_care(
    w: Array, source: Superpopulation, sets: Array, limits: tuple[Array, Array]
) -> tuple[Array, Array]:
    """κ(w), and which values are censored. Those at or past the limits get double precision."""
    if w.dtype == np.float64:  # then the limits are κ's own ends
        censored = (w < limits[0]) | (w > limits[1])
        return source.link.inverse(w, as_columns(source.shape, sets), limits), censored
    low, high = (end.astype(w.dtype) for end in limits)
    places = np.flatnonzero((w <= low) | (w >= high))
    rows, columns = np.divmod(places, w.shape[1])
    unsafe, their_sets = w[rows, columns].astype(float), sets[rows]
    ends = source.ends[0][their_sets, 0], source.ends[1][their_sets, 0]
    shape = {name: values[their_sets] for name, values in source.shape.items()}
    exact = source.link.inverse(unsafe, shape, ends)
    censored = np.zeros(w.shape, bool)
    censored[rows, columns] = (unsafe < ends[0]) | (unsafe > ends[1])

    with np.errstate(all="ignore"):  # those values are replaced
        y = source.link.overwrite(w, as_columns(source.shape, sets))
    if not (np.abs(exact) < _SINGLE_RANGE).all():
        y = y.astype(float)
    y[rows, columns] = exact
    return y, censored


def _safe_range(source: Superpopulation, sets: Array, single: bool) -> tuple[Array, Array]:
    """The working values, as columns, between which κ needs no care."""
    low, high = (end[sets] for end in source.ends)
    if not single:
        return low, high
    # Close to a finite end κ loses its digits, and far up it overflows.
    low = np.where(np.isfinite(low), low + 1e-3 * source.errors.sd[sets, None], low)
    if np.isinf(source.link.family.domain[1]):
        shape = as_columns(source.shape, sets)
        high = np.minimum(high, source.link.forward(np.float64(_SINGLE_RANGE), shape))
    return low, high


def _add_random_terms(
    w: Array,
    source: Superpopulation,
    levels: Array,
    sets: Array,
    bits: np.random.PCG64DXSM,
    limits: tuple[Array, Array],
    predictors: dict[str, Array],
) -> bool:
    """Add the area's level and the errors to w. Returns whether any value reaches the limits."""
    low, high = limits
    are_plain = isinstance(source.errors, NormalErrors) and "spread" not in predictors
    if w.dtype == np.float32 and are_plain:  # the fast path
        from bayesfh.population.fast import kernels

        return kernels.add_errors(w, bits, levels, source.errors.sd[sets, None], low, high)
    if w.dtype == np.float32 and isinstance(source.errors, JohnsonErrors):  # another
        from bayesfh.population.fast import kernels

        by_row = _johnson_columns(source, source.errors, levels, sets, predictors)
        spread = predictors.get("spread", np.zeros(1, np.float32))
        if spread.shape != w.shape:
            spread = np.zeros_like(w) + spread
        return kernels.add_johnson_errors(w, bits, spread, by_row, low, high)
    w += levels
    errors = source.errors.draw(w, fast_normals(bits, *w.shape), sets)
    if "location" in predictors:
        errors += predictors["location"] * source.errors.sd[sets, None]
    if "spread" in predictors:
        errors *= np.exp(bounded_log_spread(predictors["spread"].astype(w.dtype, copy=False)))
    if source.error_limits is not None:
        lowest, highest = (end[sets, None].astype(errors.dtype) for end in source.error_limits)
        np.clip(errors, lowest, highest, out=errors)
    w += errors
    if not np.isfinite(limits).any():
        return False
    reaches_low = w.min(axis=1) <= low[:, 0]
    reaches_high = w.max(axis=1) >= high[:, 0]
    return bool(reaches_low.any() or reaches_high.any())


def _johnson_columns(
    source: Superpopulation,
    errors: JohnsonErrors,
    levels: Array,
    sets: Array,
    predictors: dict[str, Array],
) -> Array:
    """What is the same for all of an area's units, as `add_johnson_errors` takes it."""
    assert source.error_limits is not None
    lowest, highest = source.error_limits
    location = predictors.get("location", np.zeros(len(sets)))
    shape = errors.skew[sets], errors.tail[sets]
    return np.column_stack([levels, errors.sd[sets], location, *shape, lowest[sets], highest[sets]])
