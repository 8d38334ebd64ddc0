"""Arithmetic in model files, such as "1 - e^2". The text is parsed and walked; it is never run as code."""

import ast
import warnings
from collections.abc import Callable

import numpy as np

from hpcfem.errors import InputError, suggest
from hpcfem.numerics.arrays import Floats
from hpcfem.numerics.formula_length import check_length

_OPERATORS: dict[type, np.ufunc] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
}
_FUNCTIONS = {name: getattr(np, name) for name in ("abs", "arctan", "exp", "log", "log10", "sqrt", "tanh")}
_TYPESET_SIGNS = str.maketrans("−–×·", "--**")
_NO_UNITS = "Write out each *, and give numbers in the model's units, without naming them."


def _parsed(text: str) -> ast.expr | None:
    # Python would take the rest for a comment, and so drop it without a word.
    if "#" in text:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError, MemoryError, RecursionError):  # The last two are the parser's own limits on depth.
        return None


def formula(text: str, variables: tuple[str, ...]) -> Callable[..., Floats]:
    """The function of `variables` that the text spells."""
    grammar = f"Use numbers, {' and '.join(variables)}, + - * / ^, brackets and {', '.join(_FUNCTIONS)}."
    check_length(text)
    python_text = " ".join(text.split()).replace("^", "**").translate(_TYPESET_SIGNS)
    tree = _parsed(python_text)
    if tree is None:
        raise InputError(f"'{text}' is not a formula. {grammar} {_NO_UNITS}")

    def walk(node: ast.expr, values: dict[str, Floats]) -> Floats | np.float64:
        match node:
            case ast.Constant(value=bool() as truth):
                return walk(ast.Name(str(truth)), values)
            case ast.Constant(value=int() | float() as number):
                return np.float64(str(number))  # As text, an integer too large for a double becomes infinity.
            case ast.Name(id=name) if name in values:
                return values[name]
            case ast.Name(id=name):
                raise InputError(f"the formula '{text}' has an unknown name, '{name}'. {suggest(name, variables)}")
            case ast.BinOp(left=left, op=operator, right=right) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](walk(left, values), walk(right, values))
            case ast.UnaryOp(op=operator, operand=operand) if type(operator) in _OPERATORS:
                return _OPERATORS[type(operator)](walk(operand, values))
            case ast.Call(func=ast.Name(id=name), args=[argument], keywords=[]) if name in _FUNCTIONS:
                return _FUNCTIONS[name](walk(argument, values))
        raise InputError(f"a formula cannot hold '{ast.get_source_segment(python_text, node)}'. {grammar}")

    def evaluate(*arrays: Floats) -> Floats:
        values = dict(zip(variables, arrays, strict=True))
        with np.errstate(all="ignore"):
            # The zeros give a constant formula the shape of its arguments.
            return walk(tree, values) + np.zeros(np.shape(arrays[0]))

    # A trial, so that a bad formula is refused now and not in mid-run.
    evaluate(*np.ones((len(variables), 1)))
    return evaluate
