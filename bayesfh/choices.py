"""The values that each option takes, as types that an editor can complete."""

from typing import Any, Literal, get_args

COLUMN_JOINT = " + "
"""It joins the names of columns that hold one label between them, as in area="state + county"."""

type FamilyName = Literal[
    "identity",
    "log",
    "log-shift",
    "box-cox",
    "power",
    "dual",
    "dual-logistic",
    "signed-power",
    "modulus",
    "yeo-johnson",
    "logit",
    "bounded-logit",
    "bounded-box-cox",
    "arcsine",
    "arcsine-power",
    "sinh-arcsinh",
    "asinh-exp",
]
type Tails = Literal["fold", "clip", "renormalise", "drop"]
type SamplingName = Literal[
    "auto", "transformed", "original", "binomial", "gamma", "beta", "poisson"
]
type Variances = Literal["auto", "known", "modelled"]
type EffectName = Literal["normal", "heavy-tailed"]
type Spatial = Literal["bym2", "sar"]
type Temporal = Literal["ar1", "rw1", "iid"]
type AdaptivePart = Literal["context", "errors", "spread", "slopes"]
type Extremes = Literal["auto", "cut", "keep"]
type Zeros = Literal["hurdle"]
type HoldOut = Literal["units", "areas"]
type LonelyPSU = Literal["adjust", "average", "certainty", "remove", "fail"]
type ReplicateType = Literal["jackknife", "brr", "fay", "bootstrap", "sdr"]
type ReplicateCentre = Literal["mean", "estimate"]
type Missing = Literal["refuse", "drop"]
type DecimalMark = Literal[".", ","]

type Engine = Literal["nuts", "grid", "fast"]
type PriorPreset = Literal["default", "flat", "half-normal", "horseshoe", "proper"]
type Scale = Literal["outcome", "transformed"]

type AreaMethod = Literal["reml", "ml", "fh", "pr", "amrl", "ampl", "amrl_yl", "ampl_yl", "hl"]
type Back = Literal[
    "exact",
    "naive",
    "crude",
    "slud-maiti",
    "hirose",
    "gauss-hermite",
    "gauss-legendre",
    "monte-carlo",
    "taylor",
    "exp-sum",
]
type Correction = Literal["multiplicative", "additive"]
type AreaMSE = Literal[
    "auto",
    "analytic",
    "crude",
    "slud-maiti",
    "hirose",
    "hirose-m1",
    "jackknife",
    "bootstrap",
    "parametric",
]

type UnitMethod = Literal["reml", "ml"]
type LamMethod = Literal[
    "reml", "ml", "skewness", "pooled-skewness", "kolmogorov-smirnov", "cramer-von-mises"
]
type UnitEstimatorName = Literal["ebp", "eblup", "pooled", "tner1", "tner2", "ss"]
type UnitMSE = Literal["auto", "analytic", "parametric", "wild", "bootstrap"]
type DirectVariance = Literal["auto", "linearisation", "bootstrap"]

type SelectionCriterion = Literal[
    "aic", "bic", "kic", "aicc", "aicb1", "aicb2", "kicc", "kicb1", "kicb2", "lasso"
]
type Direction = Literal["backward", "forward", "both"]

type BenchmarkLevel = Literal["nation", "regions"]
type BenchmarkMethod = Literal["difference", "logit", "ratio", "variance"]
type Worst = Literal["highest", "lowest"]
type EstimatePlot = Literal["intervals", "shrinkage", "cv", "trend", "change"]
type MapKind = Literal["estimate", "cv", "exceedance", "change"]
type FitPlot = Literal["qq", "predictive", "lam", "lambda", "skew"]
type OverAreas = Literal["mean", "median"]


def values_of(option: Any) -> tuple[Any, ...]:
    """The values of one of the types above, for checking an argument at run time."""
    return get_args(option.__value__)
