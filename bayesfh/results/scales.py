"""The two scales on which coefficients are shown, and the words that say which."""

from bayesfh.choices import Scale, values_of
from bayesfh.errors import check_choice
from bayesfh.transforms.link import Link

_MEANINGS = {
    "transformed": "on the transformed scale, h(y)",
    "outcome": "in the outcome's own units, as they act on a typical value",
}


def scale_facts(link: Link, scale: Scale) -> dict[str, str]:
    """A summary's line on its table's scale. Under the identity the two are one."""
    check_choice("scale", scale, values_of(Scale))
    if link.is_linear:
        return {}
    other = "outcome" if scale == "transformed" else "transformed"
    offer = f'summary(scale="{other}") has them {_MEANINGS[other]}'
    return {"Coefficients": f"{_MEANINGS[scale]}; {offer}"}
