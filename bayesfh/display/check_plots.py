"""Plots of a model's checks. Each draws a table on axes and returns the axes."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayesfh.display.naming import largest, name_points
from bayesfh.display.rounding import number
from bayesfh.display.style import (
    BLUE,
    GREY,
    VERMILION,
    Axes,
    axes,
    diagonal,
    dots,
    label,
    look,
    tick_labels,
)
from bayesfh.runtime.arrays import Array

_MOST_OUTLIERS = 6
_SHARES = np.array([0.0001, 0.01, 0.1, 0.5, 0.9, 0.99, 0.9999])


def shape_parameter(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """A shape parameter's posterior over its profile likelihood, both scaled to unit area."""
    ax = axes(ax)
    name = table.columns[0]
    if "posterior" in table:
        fill = {"step": "mid", "color": BLUE, "alpha": 0.45, "linewidth": 0}
        ax.fill_between(table[name], table["posterior"], label="posterior", **fill)
    if "likelihood" in table:
        ax.plot(table[name], table["likelihood"], color=VERMILION, label="profile likelihood")
    ax.set_ylim(bottom=0)
    height = "density" if "posterior" in table else "profile likelihood, scaled"
    return label(ax, "λ" if name == "lam" else name, height)


def quantiles(table: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Standardised residuals and area effects against normal quantiles, with outliers named."""
    ax = axes(ax)
    diagonal(ax, table["normal"])
    for position, (name, part) in enumerate(table.groupby("kind", sort=False)):
        colour, marker = look(position)
        style = dots(len(part)) | {"color": colour, "marker": marker}
        ax.scatter(part["normal"], part["observed"], label=name, **style)
    outliers = table[table["outlier"]].drop_duplicates(["area", "observed"])
    named = outliers.iloc[largest(outliers["observed"].abs(), _MOST_OUTLIERS)]
    name_points(ax, named["normal"], named["observed"], named["area"])
    return label(ax, "normal quantile", "standardised value")


def predictive(
    table: pd.DataFrame, features: pd.DataFrame, what: str, ax: Axes | None = None
) -> Axes:
    """The data's quantiles inside the band that replicated data sets give.

    The shares are spaced as normal quantiles, which gives the tails room. The `features` that the
    check tests add the two extremes, and those that fail it are marked and explained.
    """
    ax = axes(ax)
    extremes = features.loc[["minimum", "maximum"]]
    curve = pd.concat([extremes[:1], table, extremes[1:]])
    x = ndtri(curve["share"].to_numpy(float))
    band = {"color": BLUE, "alpha": 0.3, "linewidth": 0, "label": "replicated, 95%"}
    ax.fill_between(x, curve["lower"], curve["upper"], **band)
    ax.plot(x, curve["median"], color=BLUE, linewidth=1, label="replicated, median")
    ax.plot(x, curve["observed"], color="black", linewidth=1.4, label="observed")

    heights = curve[["observed", "lower", "upper"]].to_numpy(float)
    if heights.min() > 0 and heights.max() > 30 * heights.min():
        ax.set_yscale("log")  # or a fault among the low values would not show
    _show_faults(ax, features[features["failed"]])
    return _label_shares(ax, x, what)


def prior_predictive(table: pd.DataFrame, curves: Array, what: str, ax: Axes | None = None) -> Axes:
    """The same for data sets from the priors, of which `curves` has some, as (shares, sets)."""
    ax = axes(ax)
    x = ndtri(table["share"].to_numpy(float))
    band = {"color": BLUE, "alpha": 0.2, "linewidth": 0, "label": "from the priors, 95%"}
    ax.fill_between(x, table["lower"], table["upper"], **band)
    first, *_ = ax.plot(x, curves, color=BLUE, linewidth=0.6, alpha=0.5)
    first.set_label("single data sets")
    ax.plot(x, table["observed"], color="black", linewidth=1.8, label="observed")

    observed, heights = table["observed"], table[["observed", "lower", "upper"]].to_numpy(float)
    flattens_data = heights.max() > 10 * observed.max() > 0
    if flattens_data and heights.min() > 0:
        ax.set_yscale("log")
    elif flattens_data and heights.min() == 0:  # as with counts, which need a linear part
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(observed[observed > 0].min())))
    ax.set_ylim(heights.min(), heights.max())
    return _label_shares(ax, x, what)


def _label_shares(ax: Axes, x: Array, what: str) -> Axes:
    ticks = _SHARES[np.abs(ndtri(_SHARES)) <= x[-1]]
    ax.set_xticks(ndtri(ticks), [f"{100 * share:g}%" for share in ticks])
    return label(ax, "share of the data below", what)


def _show_faults(ax: Axes, failed: pd.DataFrame) -> None:
    if not len(failed):
        return
    on_curve = failed.dropna(subset="share")
    x = ndtri(on_curve["share"].to_numpy(float))
    ax.vlines(x, on_curve["median"], on_curve["observed"], color=VERMILION, linewidth=1.2)
    ax.scatter(x, on_curve["observed"], 60, facecolors="none", edgecolors=VERMILION, zorder=4)
    lines = [
        f"{name} {number(row['observed'])}; replicated {number(row['lower'])} to "
        f"{number(row['upper'])}"
        for name, row in failed.iterrows()
    ]
    text = "\n".join(["The check fails:", *lines])
    ax.text(0.02, 0.98, text, transform=ax.transAxes, va="top", color=VERMILION, fontsize=8)


def covariate_gaps(table: pd.DataFrame, limit: float, ax: Axes | None = None) -> Axes:
    """Each covariate's gap between the survey and the census, with the widest at the top.

    A gap beyond ±1 is drawn at the edge, as an arrowhead.
    """
    table = table.sort_values("gap", key=abs, ascending=False, ignore_index=True)
    ax = axes(ax, (6.8, max(2.6, 1.3 + 0.2 * len(table))))
    ax.axvspan(-limit, limit, color=GREY, alpha=0.12, linewidth=0)
    ax.axvline(0, color=GREY, linewidth=0.8)
    for is_usable, name, colour, marker in (
        (True, "usable", BLUE, "o"),
        (False, "left out", VERMILION, "s"),
    ):
        part = table[table["usable"] == is_usable]
        near, far = part[part["gap"].abs() <= 1], part[part["gap"].abs() > 1]
        if len(part):
            style = {"color": colour, "fmt": marker, "markersize": 4, "label": name}
            ax.errorbar(near["gap"], near.index, xerr=1.96 * near["se"], **style)
        for row, gap in far["gap"].items():
            ax.plot(np.sign(gap), row, color=colour, marker=">" if gap > 0 else "<")
    names = table["covariate"] + ": " + table["statistic"].str.removeprefix("share of ")
    ax.set_yticks(table.index, tick_labels(names), fontsize=8)
    ax.set_ylim(len(table) - 0.5, -0.5)
    return label(ax, "survey less census, in standard deviations", "")
