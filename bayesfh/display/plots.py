"""Plots of estimates and of model checks. Each draws a table on axes and returns the axes."""

from typing import Any

import numpy as np
import pandas as pd

from bayesfh.display.style import (
    BLUE,
    GREY,
    ORANGE,
    VERMILION,
    Axes,
    axes,
    dots,
    label,
    literal,
    look,
    tick_labels,
)

MOST_NAMED = 60


def intervals_size(areas: int) -> tuple[float, float]:
    return (6.4, max(3.2, 1.1 + 0.16 * areas)) if areas <= MOST_NAMED else (6.4, 4.8)


def intervals(table: pd.DataFrame, what: str, level: float, ax: Axes | None = None) -> Axes:
    """Areas in the order of their estimates, with intervals and direct estimates."""
    ax = axes(ax, intervals_size(len(table)))
    rows = np.arange(len(table))
    are_named = len(table) <= MOST_NAMED
    if table["direct"].notna().any():
        crosses = dots(len(rows)) | {"marker": "x", "linewidths": 0.7}
        ax.scatter(table["direct"], rows, color=GREY, label="direct", **crosses)

    width = 1.6 if are_named else float(np.clip(200 / len(rows), 0.15, 1.2))
    unsampled = ~table["in_sample"].to_numpy(bool, na_value=True)
    for own, colour, name in (
        (~unsampled, BLUE, "estimate"),
        (unsampled, ORANGE, "without a sample"),
    ):
        if own.any():
            lower, upper, estimate = (
                table[column][own] for column in ("lower", "upper", "estimate")
            )
            ax.hlines(rows[own], lower, upper, color=colour, alpha=0.5, linewidth=width)
            ax.scatter(estimate, rows[own], color=colour, label=name, zorder=3, **dots(len(rows)))
    if are_named:
        ax.set_yticks(rows, tick_labels(table["area"]), fontsize=8)
        ax.set_ylim(-1, len(rows))
    ax.grid(axis="x", alpha=0.25)
    if table["lower"].notna().any():
        what += f", with {100 * level:g}% intervals"
    return label(ax, what, "" if are_named else f"{len(rows):,} areas, in order")


def _diagonal(ax: Any, *values: Any) -> None:
    everything = np.concatenate(values)
    if np.isfinite(everything).any():
        ends = np.nanmin(everything), np.nanmax(everything)
        ax.plot(ends, ends, color=GREY, linewidth=0.8, zorder=0)


def shrinkage(table: pd.DataFrame, what: str, ax: Axes | None = None) -> Axes:
    """Model against direct estimates; a cloud flatter than the diagonal shows the shrinkage."""
    ax = axes(ax)
    _diagonal(ax, table["direct"], table["estimate"])
    ax.scatter(table["direct"], table["estimate"], color=BLUE, **dots(len(table)))
    return label(ax, f"direct estimate of {what}", "model estimate")


def precision(table: pd.DataFrame, limits: tuple[float, float], ax: Axes | None = None) -> Axes:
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
    for limit, name in zip(limits, ("caution", "suppress"), strict=True):
        if limit < ax.get_ylim()[1]:
            ax.axhline(limit, color=GREY, linewidth=0.8, linestyle=":")
            ax.annotate(name, (1, limit), color=GREY, fontsize=8, **at_the_right)
    if has_sizes and x.max() > 30 * max(x.min(), 1):
        ax.set_xscale("symlog", linthresh=1, linscale=0.4)
        ax.set_xlim(x.min() - 0.3, 1.3 * x.max())
        ax.xaxis.set_major_formatter(ScalarFormatter())
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return label(ax, x_label, "coefficient of variation")


def shape_parameter(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """A shape parameter's posterior over its profile likelihood, both scaled to unit area."""
    ax = axes(ax)
    name = table.columns[0]
    if "posterior" in table:
        ax.fill_between(
            table[name],
            table["posterior"],
            step="mid",
            color=BLUE,
            alpha=0.45,
            linewidth=0,
            label="posterior",
        )
    if "likelihood" in table:
        ax.plot(table[name], table["likelihood"], color=VERMILION, label="profile likelihood")
    ax.set_ylim(bottom=0)
    height = "density" if "posterior" in table else "profile likelihood, scaled"
    return label(ax, "λ" if name == "lam" else name, height)


def quantiles(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Standardised residuals and area effects against normal quantiles."""
    ax = axes(ax)
    _diagonal(ax, table["normal"])
    for position, (name, part) in enumerate(table.groupby("kind", sort=False)):
        colour, marker = look(position)
        style = dots(len(part)) | {"color": colour, "marker": marker}
        ax.scatter(part["normal"], part["observed"], label=name, **style)
    return label(ax, "normal quantile", "standardised value")


def predictive(table: pd.DataFrame, what: str, ax: Axes | None = None) -> Axes:
    """The data's quantiles inside the band that replicated data sets give."""
    ax = axes(ax)
    ax.fill_between(
        table["share"],
        table["lower"],
        table["upper"],
        color=BLUE,
        alpha=0.3,
        linewidth=0,
        label="replicated, 95%",
    )
    ax.plot(table["share"], table["median"], color=BLUE, linewidth=1, label="replicated, median")
    ax.plot(table["share"], table["observed"], color="black", linewidth=1.4, label="observed")
    return label(ax, "share of the data below", what)


def comparison(table: pd.DataFrame, reference: str, unit: str, ax: Axes | None = None) -> Axes:
    """Each method's gap from the reference, against the reference's estimate."""
    ax = axes(ax)
    ax.axhline(0, color=GREY, linewidth=0.8)
    methods = list(table.groupby("method", sort=False))
    for position, (name, part) in enumerate(methods):
        colour, marker = look(position)
        style = dots(len(part)) | {"color": colour, "marker": marker}
        ax.scatter(part["reference"], part["gap"], label=literal(name), **style)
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
