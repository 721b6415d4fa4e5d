"""Rate laws that the user writes: from text to a tree, and from a tree to values.

The text is never executed. It is cut into tokens, and Python's parser arranges those into a tree, of which only the
listed kinds of node are accepted. Names and numbers reach the parser as placeholders, so none of them can mean anything
to Python, and `^` reaches it as a power, so it binds as a power does.
"""

import ast
import functools
import math
import re
import unicodedata
import warnings
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from vesmat.errors import InputError, nearest, quoted

MOST_CHARACTERS = 500
MOST_DEPTH = 40

VARIABLES = ("phi", "size", "a", "b")
# The least and the most arguments of each function.
FUNCTIONS = {
    **dict.fromkeys(("exp", "ln", "log", "log10", "sqrt", "tanh", "abs"), (1, 1)),
    **dict.fromkeys(("min", "max"), (2, MOST_CHARACTERS)),
    "hill": (3, 3),
}
SYNTAX = (
    "A formula may use phi, size (in vesicles), a and b (in sites), numbers, + - * / ^, and exp, ln, log (natural), "
    "log10, sqrt, tanh, abs, min, max and hill(x, half, n). Any other name is a constant."
)

_SYMBOLS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "÷": "/"}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-−+]?[0-9]+)?)"
    r"|(?P<name>[^\W\d²³¹⁰-⁹][^\W²³¹⁰-⁹]*)"
    rf"|(?P<symbol>\*\*|[-+*/(),{''.join(_SYMBOLS)}])"
    r"|(?P<other>\S)"
)
_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}


class Call(NamedTuple):
    """An operator or a function, with its arguments. The operators are + - * / ^ and "negative"."""

    operator: str
    arguments: tuple["Tree", ...]


Tree = float | str | Call
"""A number, the name of a variable or a constant, or a call."""


class FormulaError(InputError):
    """A formula that cannot be read. `position` is the index of the character at fault."""

    def __init__(self, message: str, position: int = 0, problem: str = "") -> None:
        super().__init__(message)
        self.position = position
        self.problem = problem
        """What is wrong, without the formula itself."""


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


_DECIMAL_COMMA = re.compile(r"(?<![\w.])\d+,\d+(?![\d.])")


def canonical_name(name: str) -> str:
    """One spelling for names that look the same, such as the micro sign and μ. The Greek φ is phi."""
    name = unicodedata.normalize("NFKC", name)
    return "phi" if name == "φ" else name


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = [_Token(str(match.lastgroup), match[0], match.start()) for match in _TOKEN.finditer(text)]
        # The source for Python's parser gives each token the same width, so a column there says which token is meant.
        self._width = 3

    def _error(self, problem: str, position: int) -> FormulaError:
        shown = "".join(character if character.isprintable() else "?" for character in self._text)
        place = "at its end" if position >= len(shown) else f"at character {position + 1}"
        sentence = problem if problem.endswith("?") else f"{problem}."
        return FormulaError(f"{place}, {sentence}\n  {shown}\n  {' ' * position}^", position, problem)

    def _check_tokens(self) -> None:
        """Find the faults that can be worded better than Python's parser would."""
        opened = []
        previous = _Token("symbol", "(", 0)
        for token in self._tokens:
            if token.kind == "other":
                hint = ": write a power with ^" if unicodedata.digit(token.text, None) is not None else ""
                raise self._error(f"{quoted(token.text)} is not allowed{hint}", token.position)
            follows_value = previous.kind != "symbol" or previous.text == ")"
            starts_value = token.kind != "symbol" or (token.text == "(" and previous.kind != "name")
            if follows_value and starts_value:
                raise self._error("an operator is missing: write * to multiply", token.position)
            if token.text == "(":
                opened.append(token.position)
                if len(opened) > MOST_DEPTH:
                    raise self._too_deep(token.position)
            elif token.text == ")":
                if not opened:
                    raise self._error("this bracket closes nothing: remove it", token.position)
                opened.pop()
            previous = token
        if opened:
            raise self._error("this bracket is never closed: add a )", opened[-1])

    def _too_deep(self, position: int) -> FormulaError:
        return self._error(f"it is nested more than {MOST_DEPTH} deep: simplify it", position)

    def _token_at(self, column: int) -> _Token:
        return self._tokens[min(column // self._width, len(self._tokens) - 1)]

    def tree(self) -> Tree:
        self._check_tokens()
        words = (_SYMBOLS.get(token.text, token.text) if token.kind == "symbol" else "x" for token in self._tokens)
        source = "".join(word.ljust(self._width) for word in words)
        try:
            with warnings.catch_warnings(action="ignore"):
                return self._convert(ast.parse(source, mode="eval").body, 1)
        except SyntaxError as error:
            last = self._tokens[-1]
            ends_early = last.kind == "symbol" and last.text != ")"
            position = len(self._text) if ends_early else self._token_at(max((error.offset or 1) - 1, 0)).position
            raise self._error("a number, a name or a bracket is missing", position) from None
        except (RecursionError, MemoryError):
            raise self._too_deep(0) from None

    def _convert(self, node: ast.expr, depth: int) -> Tree:
        token = self._token_at(node.col_offset)
        if depth > MOST_DEPTH:
            raise self._too_deep(token.position)
        match node:
            case ast.Name():
                return self._leaf(token)
            case ast.UnaryOp(op=ast.UAdd()):
                return self._convert(node.operand, depth + 1)
            case ast.UnaryOp(op=ast.USub()):
                return Call("negative", (self._convert(node.operand, depth + 1),))
            case ast.BinOp() if type(node.op) in _OPERATORS:
                sides = (self._convert(node.left, depth + 1), self._convert(node.right, depth + 1))
                return Call(_OPERATORS[type(node.op)], sides)
            case ast.Call(func=ast.Name(), keywords=[]):
                return self._call(token, [self._convert(argument, depth + 1) for argument in node.args])
            case ast.Tuple(elts=[first, *_]):
                comma = self._token_at((first.end_col_offset or 0) + self._width - 1)
                raise self._error("a comma only separates arguments: write decimals with a point", comma.position)
        raise self._error("a number, a name or a bracket is missing", token.position)

    def _leaf(self, token: _Token) -> Tree:
        if token.kind == "number":
            value = float(token.text.replace("−", "-"))
            if math.isinf(value):
                raise self._error(f"{token.text} is too large to compute with", token.position)
            return value
        name = canonical_name(token.text)
        if name in FUNCTIONS:
            raise self._error(f"{name} is a function: write {name}(...)", token.position)
        return name

    def _call(self, token: _Token, arguments: list[Tree]) -> Tree:
        name = canonical_name(token.text)
        if name not in FUNCTIONS:
            guess = None if name in VARIABLES else nearest(name, FUNCTIONS)
            hint = f"did you mean {guess}?" if guess else f"write * to multiply, or use one of {', '.join(FUNCTIONS)}"
            raise self._error(f"{name} is not a function: {hint}", token.position)
        least, most = FUNCTIONS[name]
        if not least <= len(arguments) <= most:
            wanted = {1: "one argument", 2: "two arguments or more", 3: "three arguments, hill(x, half, n)"}[least]
            raise self._error(f"{name} takes {wanted}, not {len(arguments)}", token.position)
        return Call("ln" if name == "log" else name, tuple(arguments))


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> Tree:
    """The tree of a formula. Raises FormulaError, whose message says where the fault is."""
    if not text.strip() or len(text) > MOST_CHARACTERS:
        problem = f"it has {len(text.strip()):,} characters: give from 1 to {MOST_CHARACTERS}"
        raise FormulaError(f"{problem}.", 0, problem)
    return _Parser(text).tree()


def _leaves(tree: Tree) -> Iterator[Tree]:
    if isinstance(tree, Call):
        for argument in tree.arguments:
            yield from _leaves(argument)
    else:
        yield tree


@functools.lru_cache(maxsize=1024)
def names_in(tree: Tree) -> tuple[str, ...]:
    """The variables and constants, in the order in which they first appear."""
    return tuple(dict.fromkeys(leaf for leaf in _leaves(tree) if isinstance(leaf, str)))


@functools.cache
def _numpy_operations() -> dict[str, Any]:
    import numpy as np

    # These three compare real parts, so that a derivative by a complex step passes through them. NaN passes too.
    def smaller(x: Any, y: Any) -> Any:
        return np.where((x.real < y.real) | np.isnan(x), x, y)[()]

    def larger(x: Any, y: Any) -> Any:
        return np.where((x.real > y.real) | np.isnan(x), x, y)[()]

    def absolute(x: Any) -> Any:
        return np.where(x.real < 0, -x, x)[()]

    return {
        "+": np.add,
        "-": np.subtract,
        "*": np.multiply,
        "/": np.divide,
        "^": np.power,
        "negative": np.negative,
        "exp": np.exp,
        "ln": np.log,
        "log10": np.log10,
        "sqrt": np.sqrt,
        "tanh": np.tanh,
        "abs": absolute,
        "min": lambda *values: functools.reduce(smaller, values),
        "max": lambda *values: functools.reduce(larger, values),
        # This is x^n/(half^n + x^n), in a form that cannot overflow into inf/inf.
        "hill": lambda x, half, n: 1 / (1 + np.power(half / x, n)),
    }


def evaluate(tree: Tree, values: Mapping[str, Any]) -> Any:
    """The value for named floats or arrays, real or complex.

    What is undefined comes out as NaN or inf, not an error.
    """
    import numpy as np

    operations = _numpy_operations()

    def value_of(node: Tree) -> Any:
        if isinstance(node, Call):
            return operations[node.operator](*map(value_of, node.arguments))
        value = values[node] if isinstance(node, str) else node
        return np.multiply(value, 1.0)

    with np.errstate(all="ignore"):
        return value_of(tree)


def with_constants(tree: Tree, constants: Mapping[str, float]) -> Tree:
    """The tree with its constants put in, and with every part that has no variable worked out."""
    if isinstance(tree, str):
        return constants.get(tree, tree)
    if not isinstance(tree, Call):
        return tree
    call = Call(tree.operator, tuple(with_constants(argument, constants) for argument in tree.arguments))
    if all(isinstance(argument, float) for argument in call.arguments):
        return float(evaluate(call, {}))
    return call


def _has_spare_argument(tree: Tree) -> bool:
    if not isinstance(tree, Call):
        return False
    name, arguments = tree
    return (name in ("min", "max") and len(arguments) > 2) or any(map(_has_spare_argument, arguments))


def decimal_commas(text: str) -> list[str]:
    """Whatever reads as two arguments but may be meant as one number, as in max(0,5, phi)."""
    pairs = _DECIMAL_COMMA.findall(text)
    return pairs if pairs and _has_spare_argument(parse(text)) else []
