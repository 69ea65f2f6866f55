"""What `sampling="auto"` and `variances="auto"` come to."""

from bayesfh.choices import SamplingName, Variances, values_of
from bayesfh.data.areas import DirectColumns, is_usable
from bayesfh.errors import BayesFHError, check_choice
from bayesfh.survey.variances.known import on_a_limit
from bayesfh.transforms.setup import has_free_parameters


def choose_sampling(given: DirectColumns) -> SamplingName:
    """The papers' model if λ is fixed or absent, and otherwise one that λ cannot exploit."""
    options, family = given.options, given.family
    if options.exposure and options.sampling not in ("auto", "poisson"):
        raise BayesFHError('exposure= goes with sampling="poisson". Use that, or leave it out.')
    if options.exposure:
        return "poisson"
    if options.sampling != "auto":
        return options.sampling
    is_free = has_free_parameters(family, options.lam, options.shift)
    if family.is_bounded:
        # An area with neither a variance nor a size is not fitted, and so needs no h(y).
        is_fitted = is_usable(given.direct, given.variance) | (given.n > 0)
        has_no_transform = not family.closed and (on_a_limit(given, given.direct) & is_fitted).any()
        return "beta" if is_free or has_no_transform else "transformed"
    if not is_free:
        return "transformed"
    return "gamma" if _is_positive(given) else "original"


def _is_positive(given: DirectColumns) -> bool:
    """Whether the outcome is positive by its nature, as far as the table can tell.

    A family of positive outcomes says so. Under the others, estimates that merely happen to be
    positive give themselves away by a CV above 1, which a mean of positive values cannot have.
    """
    shifted = given.direct + (given.options.shift or 0.0)
    if (shifted <= 0).any():
        return False
    has_cv_above_one = (given.variance > (1 + 1e-9) * shifted**2).any()
    return given.family.domain[0] == 0 or not has_cv_above_one


def are_variances_modelled(given: DirectColumns, by_default: bool, notes: list[str]) -> bool:
    """`by_default` is whether this sampling model would have them modelled, if they can be."""
    options = given.options
    check_choice("variances", options.variances, values_of(Variances))
    has_sizes = bool(options.n or options.df)
    if options.variances == "modelled":
        if not (options.precision_column and has_sizes):
            raise BayesFHError(
                'variances="modelled" needs the variances and the sample sizes behind them. Pass '
                "variance= or se=, and n=."
            )
        return True
    is_wanted = options.variances == "auto" and by_default and bool(options.precision_column)
    if is_wanted and not has_sizes:
        notes.append(
            "The sampling variances are taken as known, as no sample sizes were given. If they "
            "were estimated from small samples, the intervals are too short: pass n=."
        )
    return is_wanted and has_sizes
