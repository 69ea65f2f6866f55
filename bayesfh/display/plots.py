"""Plots of estimates and of studies. Each draws a table on axes and returns the axes."""

from textwrap import fill

import numpy as np
import pandas as pd

from bayesfh.display.naming import largest, name_points
from bayesfh.display.style import (
    BLUE,
    GREY,
    ORANGE,
    Axes,
    axes,
    diagonal,
    dots,
    in_local_numbers,
    label,
    literal,
    look,
    tick_labels,
)
from bayesfh.runtime.arrays import Array
from bayesfh.runtime.language import _, percentage, plural

MOST_NAMED = 60
_WIDEST_LABEL = 40


def intervals_size(areas: int) -> tuple[float, float]:
    return (6.4, max(3.2, 1.1 + 0.16 * areas)) if areas <= MOST_NAMED else (6.4, 4.8)


def intervals(table: pd.DataFrame, what: str, level: float, ax: Axes | None = None) -> Axes:
    """Areas in the order of their estimates, with intervals and direct estimates."""
    ax = axes(ax, intervals_size(len(table)))
    rows = np.arange(len(table))
    are_named = len(table) <= MOST_NAMED
    if table["direct"].notna().any():
        crosses = dots(len(rows)) | {"marker": "x", "linewidths": 0.7}
        ax.scatter(table["direct"], rows, color=GREY, label=_("direct"), **crosses)

    width = 1.6 if are_named else float(np.clip(200 / len(rows), 0.15, 1.2))
    unsampled = ~table["in_sample"].to_numpy(bool, na_value=True)
    suppressed = table["flag"].isin(["suppress"]).to_numpy()
    for subset, colour, name in (
        (~unsampled, BLUE, _("estimate")),
        (unsampled, ORANGE, _("without a sample")),
    ):
        if subset.any():
            lower, upper, estimate = (
                table[column][subset] for column in ("lower", "upper", "estimate")
            )
            ax.hlines(rows[subset], lower, upper, color=colour, alpha=0.5, linewidth=width)
            ax.scatter(
                estimate, rows[subset], color=colour, label=name, zorder=3, **dots(len(rows))
            )
    if suppressed.any():
        hollow = {"facecolors": "white", "edgecolors": GREY, "linewidths": 0.6, "zorder": 4}
        hollow |= {"s": dots(len(rows))["s"], "label": _("suppressed")}
        ax.scatter(table["estimate"][suppressed], rows[suppressed], **hollow)
    if are_named:
        ax.set_yticks(rows, tick_labels(table["area"]), fontsize=8)
        ax.set_ylim(-1, len(rows))
    else:
        _name_extremes(ax, table, suppressed)
    ax.grid(axis="x", alpha=0.25)
    in_local_numbers(ax.xaxis)
    if not are_named:
        in_local_numbers(ax.yaxis)
    in_order = plural("{count} area, in order", "{count} areas, in order", len(rows))
    return label(ax, with_intervals(what, table, level), "" if are_named else in_order)


def with_intervals(what: str, table: pd.DataFrame, level: float) -> str:
    """An axis's label, in lines that fit a small figure."""
    if table["lower"].notna().any():
        what = _("{what}, with {level} intervals", what=what, level=percentage(level))
    return fill(what, _WIDEST_LABEL, break_long_words=False)


def _name_extremes(ax: Axes, table: pd.DataFrame, suppressed: Array) -> None:
    """The highest and the lowest that are not suppressed, unless all are."""
    estimate = table["estimate"].to_numpy(float)
    eligible = estimate if suppressed.all() else np.where(suppressed, np.nan, estimate)
    rows = np.union1d(largest(eligible), largest(-eligible))
    name_points(ax, estimate[rows], rows, table["area"].iloc[rows], aside=0.2)


def shrinkage(table: pd.DataFrame, what: str, ax: Axes | None = None) -> Axes:
    """Model against direct estimates; a cloud flatter than the diagonal shows the shrinkage."""
    ax = axes(ax)
    diagonal(ax, table["direct"], table["estimate"])
    ax.scatter(table["direct"], table["estimate"], color=BLUE, **dots(len(table)))
    moved_most = table.iloc[largest((table["estimate"] - table["direct"]).abs())]
    name_points(ax, moved_most["direct"], moved_most["estimate"], moved_most["area"])
    return label(ax, f"direct estimate of {what}", "model estimate")


def precision(
    table: pd.DataFrame, limits: tuple[float, float] | None, ax: Axes | None = None
) -> Axes:
    """CV against sample size; or, where sizes are unknown, against the rank of a CV."""
    from matplotlib.ticker import PercentFormatter, ScalarFormatter

    ax = axes(ax)
    has_sizes = table["n"].notna().any()
    has_direct = table["direct_cv"].notna().any()
    if has_sizes:
        x, x_label = table["n"], "sample size"
    elif has_direct:
        x = table["direct_cv"].rank(ascending=False).fillna(0)
        x_label = "areas, from least to most precise direct estimate"
    else:
        x = table["cv"].rank(ascending=False, method="first")
        x_label = "areas, from least to most precise"
    if has_direct:
        ax.scatter(x, table["direct_cv"], color=ORANGE, marker="^", label="direct", **dots(len(x)))
    ax.scatter(x, table["cv"], color=BLUE, label="model", **dots(len(x)))

    ax.set_ylim(bottom=0)
    at_the_right = {"xycoords": ("axes fraction", "data"), "ha": "right", "va": "bottom"}
    for limit, name in zip(limits or (), ("caution", "suppress"), strict=False):
        if limit < ax.get_ylim()[1]:
            ax.axhline(limit, color=GREY, linewidth=0.8, linestyle=":")
            ax.annotate(name, (1, limit), color=GREY, fontsize=8, **at_the_right)
    if has_sizes and x.max() > 30 * max(x.min(), 1):
        ax.set_xscale("symlog", linthresh=1, linscale=0.4)
        ax.set_xlim(x.min() - 0.3, 1.3 * x.max())
        ax.xaxis.set_major_formatter(ScalarFormatter())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    worst = largest(table["cv"])
    name_points(ax, x.iloc[worst], table["cv"].iloc[worst], table["area"].iloc[worst])
    return label(ax, x_label, "coefficient of variation")


def comparison(table: pd.DataFrame, reference: str, unit: str, ax: Axes | None = None) -> Axes:
    """Each method's gap from the reference, against the reference's estimate."""
    ax = axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    methods = list(table.groupby("method", sort=False))
    for position, (name, part) in enumerate(methods):
        colour, marker = look(position)
        style = dots(len(part)) | {"color": colour, "marker": marker}
        ax.scatter(part["reference"], part["gap"], label=literal(name), **style)
    by_area = table.sort_values("gap", key=abs, ascending=False).drop_duplicates("area")
    widest = by_area.iloc[largest(by_area["gap"].abs().replace(0, np.nan))]
    name_points(ax, widest["reference"], widest["gap"], widest["area"])
    other = methods[0][0] if len(methods) == 1 else "estimate"
    return label(ax, f"{reference} estimate", f"{other} minus {reference},\n{unit}")


def scenarios_size(scenarios: int, estimators: int) -> tuple[float, float]:
    return 7.2, max(3.0, 1.2 + scenarios * (0.15 + 0.1 * estimators))


def by_scenario(
    table: pd.DataFrame, measure: str, target: float | None, ax: Axes | None = None
) -> Axes:
    """A study's measure by scenario and estimator, with two Monte Carlo errors on either side."""
    groups = list(dict.fromkeys(table["scenario"]))
    estimators = list(dict.fromkeys(table["estimator"]))
    ax = axes(ax, scenarios_size(len(groups), len(estimators)))
    for position, name in enumerate(estimators):
        part = table[table["estimator"] == name]
        if part[measure].isna().all():  # it keeps its place, so that colours agree between plots
            continue
        offset = 0.7 * ((position + 0.5) / len(estimators) - 0.5)
        rows = part["scenario"].map(groups.index) + offset
        colour, marker = look(position)
        style = {"color": colour, "fmt": marker, "markersize": 4, "label": literal(name)}
        ax.errorbar(part[measure], rows, xerr=2 * part[f"{measure}_mcse"], **style)
    if target is not None:
        ax.axvline(target, color=GREY, linewidth=0.8, linestyle=":")
    ax.set_yticks(range(len(groups)), tick_labels(groups))
    ax.set_ylim(len(groups) - 0.5, -0.5)
    return label(ax, measure.replace("_", " "), "")
