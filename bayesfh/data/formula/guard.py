"""What a formula may hold: arithmetic on columns, with a few named functions."""

import ast
import re
from collections.abc import Collection

from bayesfh.errors import BayesFHError

_MATHS = (
    *("log", "log2", "log10", "log1p", "exp", "sqrt", "abs"),
    *("sin", "cos", "tanh", "arcsinh", "minimum", "maximum"),
)
FUNCTIONS = {
    *_MATHS,
    *(f"np.{name}" for name in _MATHS),
    *("C", "I", "center", "scale", "standardize", "poly", "bs", "cr", "Treatment", "Sum"),
    *("contr.treatment", "contr.sum"),
}
_NODES = (
    *(ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.keyword, ast.Load),
    *(ast.USub, ast.UAdd, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.BitAnd, ast.BitOr),
    *(ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE),
)
_MOST_BASIS_COLUMNS = 50


def check_operators(right: str, text: str) -> None:
    """Refuse random-effect syntax, and operators that would expand to a huge number of terms."""
    outer = _without_calls(right)
    if "|" in outer or "~" in outer or re.search(r"(?<!\w)\.(?!\w)", outer):
        raise BayesFHError(
            f"{text!r} must list its covariates by name. The area effect comes from area=, not "
            "the formula."
        )
    powers = re.findall(r"\*\*\s*(\w*)", outer)
    summands = re.split(r"\+(?![^()]*\))", outer)
    most_products = max(len(re.findall(r"[*:]", summand)) for summand in summands)
    crossed_sums = len(re.findall(r"\)\s*[*:/]\s*\(", outer))
    high_power = len(powers) > 1 or not set(powers) <= {"1", "2", "3"}
    if high_power or most_products > 8 or crossed_sums > 3:
        raise BayesFHError(
            f"{text!r} expands to too many interactions. Write I(x**2) for a power of a column."
        )


def _without_calls(right: str) -> str:
    """The formula's own operators: quotes, braces and calls each become the letter v."""
    outer = re.sub(r""""[^"]*"|'[^']*'|\{[^{}]*\}""", "v", right)
    replaced = 1
    while replaced:
        outer, replaced = re.subn(r"\w[\w.]*\((?:[^()]|\([^()]*\))*\)", "v", outer)
    return outer


def is_safe(expression: str, variables: Collection[str]) -> bool:
    """Whether one factor of a formula can be evaluated without running other code."""
    try:
        tree = ast.parse(expression, mode="eval")
        return _has_column(tree, variables) and _is_allowed(tree, variables)
    except (SyntaxError, RecursionError, ValueError, MemoryError):
        return False


def _has_column(node: ast.AST, variables: Collection[str]) -> bool:
    return any(isinstance(inner, ast.Name) and inner.id in variables for inner in ast.walk(node))


def _is_quoted(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _is_spline_choice(keyword: ast.keyword) -> bool:
    return keyword.arg in ("extrapolation", "constraints") and _is_quoted(keyword.value)


def _is_small_count(node: ast.AST) -> bool:
    if not (isinstance(node, ast.Constant) and isinstance(node.value, int)):
        return False
    return node.value <= _MOST_BASIS_COLUMNS


def _is_allowed(node: ast.AST, variables: Collection[str]) -> bool:
    if isinstance(node, ast.Call):
        arguments = [*node.args, *node.keywords]
        return _is_allowed_call(node) and all(_is_allowed(item, variables) for item in arguments)
    if isinstance(node, ast.Name):
        return node.id in variables or node.id == "Sum"
    if isinstance(node, ast.Attribute):
        return ast.unparse(node) == "contr.sum"
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float | str)
    if isinstance(node, ast.BinOp):
        # 9**9**9, or text times a number, would take all the time or memory there is.
        constant_power = isinstance(node.op, ast.Pow) and not _has_column(node, variables)
        if constant_power or _is_quoted(node.left) or _is_quoted(node.right):
            return False
    children = ast.iter_child_nodes(node)
    return isinstance(node, _NODES) and all(_is_allowed(child, variables) for child in children)


def _is_allowed_call(node: ast.Call) -> bool:
    name = ast.unparse(node.func)
    if name == "C" and not (node.args and isinstance(node.args[0], ast.Name | ast.Compare)):
        return False
    if name in ("poly", "bs", "cr"):
        named = [item.value for item in node.keywords if not _is_spline_choice(item)]
        sizes = [*node.args[1:], *named]
        if not all(map(_is_small_count, sizes)):
            return False
    takes_text = name in ("Treatment", "contr.treatment")
    return name in FUNCTIONS and (takes_text or not any(map(_is_quoted, node.args)))
