"""The transformation families, and Gaussian expectations of their inverses."""

from bayesfh.errors import check_choice
from bayesfh.transforms import bounded, families
from bayesfh.transforms.base import Transform

__all__ = ["Transform", "get", "names"]

_FAMILIES = {
    family.name: family
    for family in (
        families.Identity,
        families.Log,
        families.LogShift,
        families.BoxCox,
        families.Power,
        families.Dual,
        bounded.DualLogistic,
        families.SignedPower,
        families.Modulus,
        bounded.Logit,
        bounded.BoundedLogit,
        bounded.BoundedBoxCox,
        bounded.Arcsine,
        bounded.ArcsinePower,
        families.SinhArcsinh,
        families.AsinhExp,
    )
}


def names() -> list[str]:
    """Return the names of the built-in families."""
    return list(_FAMILIES)


def get(transform: str | Transform) -> Transform:
    """Return the family of this name. A `Transform` is returned as it is."""
    if isinstance(transform, Transform):
        return transform
    if isinstance(transform, type) and issubclass(transform, Transform):
        return transform()
    check_choice("transform", transform, _FAMILIES)
    return _FAMILIES[transform]()
