"""Formulas that cannot run code.

Columns are replaced by placeholders before formulaic sees the formula, so that no name is ever
evaluated, and what remains must be arithmetic on them with a few named functions.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

from bayesfh.data.formula.guard import FUNCTIONS, check_operators, is_safe
from bayesfh.data.formula.meaning import ALIAS, SPLINES, misreading, with_aliases
from bayesfh.data.labels import clean_name
from bayesfh.data.table import check_columns
from bayesfh.errors import BayesFHError

PLACEHOLDER = re.compile(r"\bv\d+_")
_LONGEST = 10_000


@dataclass(frozen=True)
class Formula:
    """A checked formula.

    Attributes
    ----------
    terms : formulaic's terms of the right side, in placeholders.
    variables : for each placeholder, its column and whether the formula declares it categorical.
    early_rules : as in `Options`.
    """

    text: str
    outcome: str
    terms: Any
    variables: dict[str, tuple[str, bool]]
    early_rules: bool

    @property
    def spline_columns(self) -> list[str]:
        keys = re.findall(
            rf"\b(?:{'|'.join(SPLINES)})(?:{ALIAS}\d+)?\(\W*(?:\w+\()*(v\d+_)", str(self.terms)
        )
        return list(dict.fromkeys(self.variables[key][0] for key in keys))

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.variables.values()))

    def restore(self, text: str) -> str:
        """Put the column names back in place of the placeholders."""
        text = without_aliases(text)
        return PLACEHOLDER.sub(lambda match: self.variables.get(match[0], (match[0],))[0], text)


def without_aliases(text: str) -> str:
    return re.sub(rf"{ALIAS}\d+", "", text)


def names_in(text: str) -> list[str]:
    """The words of a formula that could be columns."""
    return [
        ticked or bare
        for ticked, bare in re.findall(r"`([^`]+)`|\b([^\W\d][\w.]*+)(?!\s*\()", text)
    ]


def parse(text: str, columns: Collection[str], early_rules: bool = False) -> Formula:
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise BayesFHError(
            f'The formula must be text of at most {_LONGEST:,} characters, such as "y ~ x + '
            'C(region)".'
        )
    return _parse(text, tuple(columns), early_rules)


@lru_cache(maxsize=64)
def _parse(text: str, columns: tuple[str, ...], early_rules: bool) -> Formula:
    import formulaic

    coded, variables = _substitute(clean_name(text), columns)
    left, tilde, right = (part.strip() for part in coded.partition("~"))
    if not tilde or not left or not right:
        raise BayesFHError(
            f'The formula {text!r} needs the form "outcome ~ covariates"; "y ~ 1" has no '
            "covariates."
        )
    if left not in variables:
        raise BayesFHError(
            f"The left side of {text!r} must be one column. To transform the outcome, use "
            "transform=."
        )
    outcome = variables[left][0]
    variables = {
        key: value for key, value in variables.items() if key in PLACEHOLDER.findall(right)
    }
    if any(name == outcome for name, _ in variables.values()):
        raise BayesFHError(
            f"The outcome {outcome!r} is also a covariate in {text!r}. Take it off the right side."
        )
    check_operators(right, text)
    try:
        terms = formulaic.Formula(right)
    except Exception as error:
        raise BayesFHError(
            f"The formula {text!r} cannot be parsed. Check its brackets and operators, and put "
            "odd column names in `backticks`."
        ) from error
    formula = Formula(text, outcome, terms, variables, early_rules)
    for factor in (factor for term in terms for factor in term.factors):
        if factor.expr != "1" and not is_safe(factor.expr, variables):
            raise BayesFHError(
                f"The term {formula.restore(factor.expr)!r} is not allowed. Formulas take "
                "columns, arithmetic, comparisons and C, factor, I, log, exp, sqrt, center, "
                "scale, poly, bs, cr and the like. Compute anything else as a column first."
            )
        if not early_rules and (reason := misreading(factor.expr)):
            raise BayesFHError(f"The term {formula.restore(factor.expr)!r} {reason}.")
    return replace(formula, terms=_with_aliases(terms))


def _with_aliases(terms: Any) -> Any:
    import formulaic
    from formulaic.parser.types import Factor, Term

    has_intercept = any(str(term) == "1" for term in terms)

    def mended(term: Any) -> Any:
        is_alone = has_intercept and len(term.factors) == 1
        return Term(
            Factor(with_aliases(factor.expr, is_alone), eval_method=factor.eval_method)
            for factor in term.factors
        )

    return formulaic.SimpleFormula(list(map(mended, terms)), _ordering="none")


def _tokens(columns: tuple[str, ...]) -> re.Pattern[str]:
    """Matches a name in backticks, in Q("..."), or bare; and quoted text, so that it is skipped."""
    word = r"[^\W\d][\w.]*"
    spaced = sorted((name for name in columns if re.fullmatch(rf"{word}( [\w.]+)+", name)), key=len)
    bare = "|".join([*(rf"{re.escape(name)}(?![\w.])" for name in reversed(spaced)), word])
    return re.compile(
        r"`(?P<ticked>[^`]*)`"
        r"""|\bQ\((?P<q>["'])(?P<quoted>.*?)(?P=q)\)"""
        r"""|"[^"]*"|'[^']*'"""
        rf"|(?<![\w.])(?P<bare>{bare})"
    )


def _substitute(text: str, columns: tuple[str, ...]) -> tuple[str, dict[str, tuple[str, bool]]]:
    """The formula in placeholders and Python's spelling, and the `variables` of `Formula`."""
    placeholders: dict[tuple[str, bool], str] = {}

    def coded_name(match: re.Match[str]) -> str:
        name = match["ticked"] or match["quoted"] or match["bare"]
        if name is None:
            return match[0]
        before = text[: match.start()]
        after = text[match.end() :].lstrip()
        is_function_or_keyword = re.match(r"\(|=(?!=)", after)
        if match["bare"] and is_function_or_keyword:
            return "C" if name in ("factor", "as.factor") else name
        if match["bare"] and name not in columns and name in ("TRUE", "FALSE"):
            return name.title()
        if match["bare"] and name not in columns and name in {"True", "False", *FUNCTIONS}:
            return name
        check_columns([name], columns)
        declared = bool(re.search(r"\b(C|factor)\(\s*$", before)) and after[:1] in (")", ",")
        return placeholders.setdefault((clean_name(name), declared), f"v{len(placeholders)}_")

    coded = _tokens(columns).sub(coded_name, text)
    # R's ^ is Python's **, except inside quotes.
    coded = re.sub(r"""("[^"]*"|'[^']*')|\^""", lambda match: match[1] or "**", coded)
    return coded, {key: variable for variable, key in placeholders.items()}
