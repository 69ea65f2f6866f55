"""What to tell a user whose transformation is under strain. Each option named suits the family."""

import numpy as np

from bayesfh.transforms.link import Link

_COMPARE = "rank other families with bf.compare_transforms"


def at_bound(link: Link, name: str, bound: float, is_lower: bool) -> str:
    """For a shape parameter that the data push against its bound."""
    lowest_usual = link.family.parameters[name][0]
    if link.has_pole({**dict.fromkeys(link.free, 1.0), name: bound}):
        return f"There the outcome has no finite mean. Pass lam_bounds=({lowest_usual:g}, 2)."
    if is_lower and link.family.lam_is_shift:
        return 'A smaller shift would stretch the lowest outcomes further. Try "dual".'
    if is_lower and name == "lam" and bound <= lowest_usual:
        return (
            "That is as far as the family usefully goes, so keep the bound: the estimates allow "
            f"for it. If diagnose() finds fault with the residuals, {_COMPARE}."
        )
    return f"Widen lam_bounds=, or {_COMPARE}."


def against_censoring(link: Link, by_area: bool) -> str:
    """For θ that falls outside κ's range."""
    if link.family.is_bounded:
        sampling = ' with sampling="beta"' if by_area else ""
        return f'transform="logit"{sampling} avoids this.'
    if link.has_pole(dict.fromkeys(link.free, 1.0)) or np.isinf(link.family.domain[0]):
        return "Keeping λ at or above 0 avoids this."
    return 'transform="dual" avoids this; bf.compare_transforms shows whether it fits as well.'


def edge_notes(count: int, replicates: int) -> tuple[str, ...]:
    if not count:
        return ()
    return (
        f"In {count:,} of {replicates:,} bootstrap replicates, a simulated outcome landed on the "
        "edge of the transformation's domain, where it cannot be fitted. Those replicates are "
        "kept, with that outcome moved just inside or left out of the refit. If they are many, "
        "the MSE is only rough.",
    )
