"""Formulas that cannot run code.

Columns are replaced by placeholders before formulaic sees the formula, so that no name is ever evaluated,
and what remains must be arithmetic on them with a few named functions.
"""

import ast
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from bayesfh.data.cells import clean_name
from bayesfh.data.table import check_columns
from bayesfh.errors import BayesFHError

_MATHS = ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "tanh", "arcsinh", "minimum", "maximum")
_FUNCTIONS = {
    *_MATHS,
    *(f"np.{name}" for name in _MATHS),
    *("C", "I", "center", "scale", "standardize", "poly", "bs", "cr", "Treatment", "Sum"),
    *("contr.treatment", "contr.sum"),
}
_NODES = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.keyword, ast.Load, ast.USub, ast.UAdd),
    *(ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.BitAnd, ast.BitOr),
    *(ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
PLACEHOLDER = re.compile(r"\bv\d+_")
_LONGEST = 10_000


@dataclass(frozen=True)
class Formula:
    """A checked formula.

    Attributes
    ----------
    terms : formulaic's terms of the right side, in placeholders.
    variables : for each placeholder, its column and whether the formula declares it categorical.
    """

    text: str
    outcome: str
    terms: Any
    variables: dict[str, tuple[str, bool]]

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.variables.values()))

    def restore(self, text: str) -> str:
        """Put the column names back in place of the placeholders."""
        return PLACEHOLDER.sub(lambda found: self.variables.get(found[0], (found[0],))[0], text)


def names_in(text: str) -> list[str]:
    """The words of a formula that could be columns."""
    return [ticked or bare for ticked, bare in re.findall(r"`([^`]+)`|\b([^\W\d][\w.]*+)(?!\s*\()", text)]


def parse(text: str, columns: Collection[str]) -> Formula:
    if not isinstance(text, str) or len(text) > _LONGEST:
        raise BayesFHError(f'The formula must be text of at most {_LONGEST:,} characters, such as "y ~ x + C(region)".')
    return _parse(text, tuple(columns))


@lru_cache(maxsize=64)
def _parse(text: str, columns: tuple[str, ...]) -> Formula:
    import formulaic

    coded, variables = _substitute(clean_name(text), columns)
    left, tilde, right = (part.strip() for part in coded.partition("~"))
    if not tilde or not left or not right:
        raise BayesFHError(f'The formula {text!r} needs the form "outcome ~ covariates"; "y ~ 1" has no covariates.')
    if left not in variables:
        raise BayesFHError(f"The left side of {text!r} must be one column. To transform the outcome, use transform=.")
    outcome = variables[left][0]
    variables = {key: value for key, value in variables.items() if key in PLACEHOLDER.findall(right)}
    if any(name == outcome for name, _ in variables.values()):
        raise BayesFHError(f"The outcome {outcome!r} is also a covariate in {text!r}. Take it off the right side.")
    _check_operators(right, text)
    try:
        terms = formulaic.Formula(right)
    except Exception as error:
        raise BayesFHError(
            f"The formula {text!r} cannot be parsed. Check its brackets and operators, and put odd column names "
            "in `backticks`."
        ) from error
    formula = Formula(text, outcome, terms, variables)
    for factor in (factor for term in terms for factor in term.factors):
        if factor.expr != "1" and not _is_safe(factor.expr, variables):
            raise BayesFHError(
                f"The term {formula.restore(factor.expr)!r} is not allowed. Formulas take columns, arithmetic, "
                "comparisons and C, factor, I, log, exp, sqrt, center, scale, poly, bs, cr and the like. "
                "Compute anything else as a column first."
            )
    return formula


def _substitute(text: str, columns: tuple[str, ...]) -> tuple[str, dict[str, tuple[str, bool]]]:
    spaced = sorted((name for name in columns if re.fullmatch(r"[^\W\d][\w.]*( [\w.]+)+", name)), key=len)
    bare = "|".join([*(rf"{re.escape(name)}(?![\w.])" for name in reversed(spaced)), r"[^\W\d][\w.]*"])
    token = re.compile(
        rf"""`(?P<ticked>[^`]*)`|\bQ\((?P<q>["'])(?P<quoted>.*?)(?P=q)\)|"[^"]*"|'[^']*'|(?<![\w.])(?P<bare>{bare})"""
    )
    found: dict[tuple[str, bool], str] = {}

    def replace(match: re.Match[str]) -> str:
        name, after = match["ticked"] or match["quoted"] or match["bare"], text[match.end() :].lstrip()
        if name is None:
            return match[0]
        if match["bare"] and re.match(r"\(|=(?!=)", after):
            return "C" if name in ("factor", "as.factor") else name
        if match["bare"] and name not in columns and name in {"True", "False", *_FUNCTIONS}:
            return name
        check_columns([name], columns)
        declared = bool(re.search(r"\b(C|factor)\(\s*$", text[: match.start()])) and after[:1] in (")", ",")
        return found.setdefault((clean_name(name), declared), f"v{len(found)}_")

    coded = token.sub(replace, text)
    return re.sub(r"""("[^"]*"|'[^']*')|\^""", lambda m: m[1] or "**", coded), {v: k for k, v in found.items()}


def _check_operators(right: str, text: str) -> None:
    outer = re.sub(r""""[^"]*"|'[^']*'|\{[^{}]*\}""", "v", right)
    while outer != (outer := re.sub(r"\w[\w.]*\((?:[^()]|\([^()]*\))*\)", "v", outer)):
        pass
    if "|" in outer or "~" in outer or re.search(r"(?<!\w)\.(?!\w)", outer):
        raise BayesFHError(
            f"{text!r} must list its covariates by name. The area effect comes from area=, not the formula."
        )
    powers = re.findall(r"\*\*\s*(\w*)", outer)
    widest = max(len(re.findall(r"[*:]", part)) for part in re.split(r"\+(?![^()]*\))", outer))
    crossed_sums = len(re.findall(r"\)\s*[*:/]\s*\(", outer))
    if len(powers) > 1 or not set(powers) <= {"1", "2", "3"} or widest > 8 or crossed_sums > 3:
        raise BayesFHError(f"{text!r} expands to too many interactions. Write I(x**2) for a power of a column.")


def _is_safe(expression: str, variables: Collection[str]) -> bool:
    def has_column(node: ast.AST) -> bool:
        return any(isinstance(inner, ast.Name) and inner.id in variables for inner in ast.walk(node))

    def is_text(node: ast.AST) -> bool:
        return isinstance(node, ast.Constant) and isinstance(node.value, str)

    def safe_call(node: ast.Call) -> bool:
        name, arguments = ast.unparse(node.func), [*node.args, *node.keywords]
        if name == "C" and not (node.args and isinstance(node.args[0], ast.Name | ast.Compare)):
            return False
        if name in ("poly", "bs", "cr"):
            sizes = [*node.args[1:], *(keyword.value for keyword in node.keywords)]
            if not all(
                isinstance(size, ast.Constant) and isinstance(size.value, int) and size.value <= 50 for size in sizes
            ):
                return False
        takes_text = name in ("Treatment", "contr.treatment")
        return name in _FUNCTIONS and (takes_text or not any(map(is_text, node.args))) and all(map(safe, arguments))

    def safe(node: ast.AST) -> bool:
        if isinstance(node, ast.Call):
            return safe_call(node)
        if isinstance(node, ast.Name):
            return node.id in variables or node.id == "Sum"
        if isinstance(node, ast.Attribute):
            return ast.unparse(node) == "contr.sum"
        if isinstance(node, ast.Constant):
            return isinstance(node.value, int | float | str)
        if isinstance(node, ast.BinOp):
            constant_power = isinstance(node.op, ast.Pow) and not has_column(node)
            if constant_power or is_text(node.left) or is_text(node.right):
                return False
        return isinstance(node, _NODES) and all(map(safe, ast.iter_child_nodes(node)))

    try:
        tree = ast.parse(expression, mode="eval")
        return has_column(tree) and safe(tree)
    except (SyntaxError, RecursionError):
        return False
