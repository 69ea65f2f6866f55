"""The transformation families, and Gaussian expectations of their inverses."""

from bayesfh.choices import FamilyName
from bayesfh.errors import check_choice
from bayesfh.transforms.base import Transform
from bayesfh.transforms.families import FAMILIES

__all__ = ["Transform", "get", "names"]


def names() -> list[str]:
    """Return the names of the built-in families."""
    return list(FAMILIES)


def get(transform: FamilyName | Transform) -> Transform:
    """Return the family of this name. A `Transform` is returned as it is.

    Parameters
    ----------
    transform : str or Transform
        A family's name.

    Returns
    -------
    Transform
        The family.

    Examples
    --------
    >>> bf.transforms.get("box-cox").forward([1, 4], lam=0.5)
    array([0., 2.])
    """
    if isinstance(transform, Transform):
        return transform
    if isinstance(transform, type) and issubclass(transform, Transform):
        return transform()
    check_choice("transform", transform, FAMILIES)
    return FAMILIES[transform]()
