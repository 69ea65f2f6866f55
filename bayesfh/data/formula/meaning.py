"""Where formulaic would read a term otherwise than R does: it is mended, or refused."""

import ast
from collections import Counter
from functools import cache, wraps
from math import prod
from typing import Any

import numpy as np

ALIAS = "__again"
"""After a function's name, with a number. formulaic keeps one state for each spelling of a call."""

SPLINES = ("bs", "cr")
_STATEFUL = ("center", "scale", "standardize", "poly", *SPLINES)
_MOST_REPEATS = 20
_NOT_IN_FORMULAIC = ("sqrt", "abs", "log1p", "sin", "cos", "tanh", "arcsinh", "minimum", "maximum")
# How many arguments may go without a name. Any other function takes one.
_POSITIONAL = {"minimum": 2, "maximum": 2, "poly": 2, "bs": 2, "cr": 2, "C": 2, "scale": 3}
_TAKE_KEYWORDS = ("C", "Treatment", "contr.treatment", *_STATEFUL)


def _calls(tree: ast.AST) -> list[tuple[str, ast.Call]]:
    nodes = (node for node in ast.walk(tree) if isinstance(node, ast.Call))
    return [(ast.unparse(node.func).removeprefix("np."), node) for node in nodes]


def misreading(expression: str) -> str | None:
    """Why a safe factor would not mean what it does in R, with the way out; or None."""
    tree = ast.parse(expression, mode="eval")
    for name, call in _calls(tree):
        options = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
        is_surplus = len(call.args) > _POSITIONAL.get(name, 1)
        is_surplus |= bool(call.keywords) and name not in _TAKE_KEYWORDS
        if name == "scale":  # in R, a number there is the centre or the divisor itself
            is_surplus |= not all(map(_is_truth_value, options))
        if name == "C" and len(call.args) == 2:
            is_surplus |= not ast.unparse(call.args[1]).startswith(("Treatment", "Sum", "contr."))
        if is_surplus:
            return f"gives {name}() an argument that it does not take here. Compute it as a column"
    for node in ast.walk(tree):
        is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
        if is_sum and _is_true_or_false(node.left) and _is_true_or_false(node.right):  # type: ignore[attr-defined]
            return "adds or subtracts comparisons. To count them, write 1*(x > 3) + 1*(z > 0)"
    return None


def _is_truth_value(node: ast.AST) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, bool)


def _is_true_or_false(node: ast.AST) -> bool:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.BitAnd | ast.BitOr):
        return _is_true_or_false(node.left) and _is_true_or_false(node.right)
    if isinstance(node, ast.UnaryOp):
        return _is_true_or_false(node.operand)
    if isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("I", "abs", "imum")):
        return all(map(_is_true_or_false, node.args))
    return isinstance(node, ast.Compare) or _is_truth_value(node)


def with_aliases(expression: str, is_beside_intercept: bool) -> str:
    """A repeated stateful call gets an alias; and a cr() that would span the intercept, another."""
    tree = ast.parse(expression, mode="eval")
    stateful = [(ast.unparse(call), name, call) for name, call in _calls(tree) if name in _STATEFUL]
    seen: Counter[str] = Counter()
    changed = False
    for text, name, call in stateful:
        if seen[text]:
            call.func, changed = ast.Name(f"{name}{ALIAS}{seen[text]}"), True
        elif name == "cr" and call is tree.body and is_beside_intercept:
            call.func, changed = ast.Name(f"cr{ALIAS}0"), True
        seen[text] += 1
    return ast.unparse(tree) if changed else expression


def basis_size(expression: str) -> int:
    """At most how many columns a factor's polynomials and splines give."""

    def size(name: str, call: ast.Call) -> int:
        given = [*call.args[1:], *(keyword.value for keyword in call.keywords)]
        counts = [node.value for node in given if isinstance(node, ast.Constant)]
        return max([1 if name == "poly" else 3, *(n for n in counts if isinstance(n, int))])

    calls = _calls(ast.parse(expression, mode="eval"))
    return prod(size(name, call) for name, call in calls if name.startswith(("poly", *SPLINES)))


@cache
def functions() -> dict[str, Any]:
    """What a formula is evaluated with, besides formulaic's own functions."""
    from formulaic.transforms import TRANSFORMS

    stateful = {name: TRANSFORMS[name] for name in _STATEFUL}
    stateful["bs"] = _with_defaults(stateful["bs"], extrapolation="extend")  # as in R
    functions = {name: getattr(np, name) for name in _NOT_IN_FORMULAIC} | stateful
    functions |= {
        f"{name}{ALIAS}{n}": stateful[name] for name in stateful for n in range(1, _MOST_REPEATS)
    }
    return functions | {f"cr{ALIAS}0": _with_defaults(stateful["cr"], constraints="center")}


def _with_defaults(function: Any, **defaults: str) -> Any:
    @wraps(function)  # which also copies the mark by which formulaic knows that it has a state
    def called(*arguments: Any, **named: Any) -> Any:
        return function(*arguments, **defaults | named)

    return called
