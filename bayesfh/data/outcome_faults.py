"""What real outcomes have and a smooth distribution lacks: ties, codes at an end, stray values."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np

from bayesfh.data.isolated import isolated
from bayesfh.data.options import UnitOptions
from bayesfh.errors import AT_BEST_CAUTION, BayesFHError, warn
from bayesfh.runtime.arrays import Array

_SPIKE_SHARE = 0.2
_COLLAPSING_SHARE = 0.45
"""From about a half, heavy-tailed errors can shrink to nothing around the tie."""

_OVER_OTHERS = 3
_CODE_SHARE = 0.01
_FEWEST_TIED = 5
_LEAST_STRAY = 100

type Where = Callable[[Array], str]
"""From a mask of the units to words such as "column 'y' has 1 row (index 7)"."""


class OutcomeFault(NamedTuple):
    """Its name, what was found and what to do, and the part of the distribution that it spoils."""

    name: str
    finding: str
    advice: str
    spoils: Literal["all", "top", "bottom"]

    @property
    def message(self) -> str:
        return f"{self.finding}. {self.advice} {AT_BEST_CAUTION}"


def dominant_tie(y: Array) -> float | None:
    """A value that 45% of the outcomes have; or a fifth, if that is thrice any other value's."""
    values, counts = np.unique(y, return_counts=True)
    *_, second, first = np.sort(np.r_[0, counts])
    share = first / len(y)
    is_spike = share >= _SPIKE_SHARE and first >= _OVER_OTHERS * second
    is_dominant = first >= 2 * _FEWEST_TIED and (is_spike or share >= _COLLAPSING_SHARE)
    return float(values[counts.argmax()]) if is_dominant else None


def point_mass(y: Array, options: UnitOptions, notes: list[str]) -> float | None:
    """The tied value, if any, to which the adaptive errors must give a probability of its own."""
    if options.early_design or not options.has_flexible_errors:
        return None
    if np.isin(y, (0, 1)).all():
        raise BayesFHError(
            "Every outcome is 0 or 1, and the adaptive errors would collapse onto one of those "
            'ties. Use transform="logit".'
        )
    value = 0.0 if options.zeros else dominant_tie(y)
    if value is None:
        return None
    others = y[y != value]
    second = dominant_tie(others) if len(others) else None
    if second is not None and np.mean(others == second) >= _COLLAPSING_SHARE:
        raise BayesFHError(
            f"{_tied(y, value)}, and {np.mean(y == second):.0%} are exactly {second:g}. The model "
            "can set one tied value apart, and its errors would collapse onto the other. Use "
            'adaptive=["context", "slopes"], or estimate a share with a 0/1 outcome.'
        )
    if options.zeros:
        return None
    message = (
        f"{_tied(y, value)}. So the model gives that value a probability of its own, as a hurdle "
        "does for zeros."
    )
    notes.append(warn(message))
    return value


def outcome_faults(y: Array, options: UnitOptions, where: Where) -> list[OutcomeFault]:
    """Those that the model does not fit."""
    if options.early_design:
        return []
    is_smooth = np.ones(len(y), bool) if options.hurdle is None else y != options.hurdle
    tie = _tie(y, is_smooth, options)
    codes = [_code(y, side, options) for side in ("top", "bottom")]
    if tie is not None:  # which says enough of a heap at the bottom
        codes.pop()
    return [fault for fault in (tie, *codes, _strays(y, is_smooth, where)) if fault]


def _tied(y: Array, value: float) -> str:
    return f"{np.mean(y == value):.0%} of the sampled outcomes tie at exactly {value:g}"


def _tie(y: Array, is_smooth: Array, options: UnitOptions) -> OutcomeFault | None:
    value = dominant_tie(y[is_smooth])
    if value is None:
        return None
    if np.isin(y, (0, 1)).all():
        way_out = 'For a 0/1 outcome, use transform="logit".'
    elif options.hurdle is not None:
        way_out = "Only one tied value can be set apart. Estimate a share with a 0/1 outcome."
    elif value == 0:
        way_out = 'Give the model zeros="hurdle".'
    else:
        way_out = "With adaptive=True the model gives that value a probability of its own."
    finding = f"{_tied(y, value)}, which the model takes for a smooth distribution"
    return OutcomeFault("tied outcomes", finding, way_out, "all")


def _code(y: Array, side: Literal["top", "bottom"], options: UnitOptions) -> OutcomeFault | None:
    """An end's value is a code if 1% have it, and thrice as many as any of the ten next to it."""
    values, counts = np.unique(y if side == "bottom" else -y, return_counts=True)
    value = y.min() if side == "bottom" else y.max()
    least = max(_FEWEST_TIED, _CODE_SHARE * len(y), _OVER_OTHERS * counts[1:11].max())
    is_real_floor = side == "bottom" and value == 0
    if counts[0] < least or len(values) <= 11 or is_real_floor:
        return None
    if side == "bottom" and value == options.hurdle:
        return None
    finding = (
        f"{counts[0] / len(y):.1%} of the sampled outcomes tie at the {side} value, {value:g}, as "
        f"under a {side} code"
    )
    advice = (
        "The model takes them as exact. Medians and poverty rates are safe; for other indicators, "
        f"give the model {side}_code={value:.10g}."
    )
    return OutcomeFault(f"{side} code", finding, advice, side)


def _strays(y: Array, is_smooth: Array, where: Where) -> OutcomeFault | None:
    """Isolated values, a hundred times as far from the median as three quarters of the rest."""
    distances = np.abs(y - np.median(y[is_smooth])) * is_smooth
    usual = np.quantile(distances[is_smooth], 0.75)
    is_stray = isolated(distances, _LEAST_STRAY * usual) if usual > 0 else np.zeros(len(y), bool)
    if not is_stray.any():
        return None
    finding = (
        f"The outcome's {where(is_stray)} far beyond all others: {y[distances.argmax()]:g}, where "
        f"the rest lie between {y[~is_stray].min():g} and {y[~is_stray].max():g}"
    )
    advice = (
        "One such value can move every area's estimate. Check its unit and its decimal point; if "
        "it is right, cap it."
    )
    return OutcomeFault("stray outcome", finding, advice, "all")
