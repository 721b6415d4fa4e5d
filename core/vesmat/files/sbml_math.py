"""A written rate law as SBML's mathematics. It is built node by node from the formula's tree, never from its text."""

import functools
import re
from collections.abc import Iterable, Mapping
from types import ModuleType
from typing import Any

from vesmat.errors import require
from vesmat.model.formula import Call, Tree

# The name of libsbml's node for each operator and function that SBML has too.
_NODE_TYPES = {
    "+": "AST_PLUS",
    "-": "AST_MINUS",
    "*": "AST_TIMES",
    "/": "AST_DIVIDE",
    "^": "AST_POWER",
    "exp": "AST_FUNCTION_EXP",
    "ln": "AST_FUNCTION_LN",
    "tanh": "AST_FUNCTION_TANH",
    "abs": "AST_FUNCTION_ABS",
    "min": "AST_FUNCTION_MIN",
    "max": "AST_FUNCTION_MAX",
}


def call(operator: str, *arguments: Tree) -> Call:
    return Call(operator, arguments)


# At A = 0 every reaction is stopped by a factor 0, but 0 times NaN is NaN. So there a law is evaluated at the first
# state instead, A = nv and B = 0, where it is known to be finite.
_IS_ALIVE = call("min", "A", 1.0)
_A = call("+", "A", call("*", call("-", 1.0, _IS_ALIVE), "nv"))
_B = call("*", _IS_ALIVE, "B")
_SITES = call("+", _A, _B)
_VARIABLES: dict[str, Tree] = {"a": _A, "b": _B, "phi": call("/", _B, _SITES), "size": call("/", _SITES, "nv")}


def libsbml() -> ModuleType:
    return require("libsbml", "sbml", "SBML")


def constant_ids(names: Iterable[str]) -> dict[str, str]:
    """An SBML id for each constant. The prefix keeps it from our own ids, and from words such as pi, time or lambda."""
    ids: dict[str, str] = {}
    for name in names:
        candidate = "c_" + re.sub(r"[^A-Za-z0-9_]", lambda match: f"u{ord(match[0]):04x}", name)
        while candidate in ids.values():
            candidate += "_"
        ids[name] = candidate
    return ids


def _in_sbml_terms(tree: Tree, names: Mapping[str, Tree]) -> Tree:
    """The tree with the file's own names, and with only those functions that all simulators read alike."""
    if isinstance(tree, str):
        return names[tree]
    if not isinstance(tree, Call):
        return tree
    arguments = [_in_sbml_terms(argument, names) for argument in tree.arguments]
    match tree.operator, arguments:
        case "negative", [x]:
            # COPASI reads (-x)^2 as -(x^2).
            return call("-", 0.0, x)
        case "sqrt", [x]:
            return call("^", x, 0.5)
        case "log10", [x]:
            return call("/", call("ln", x), call("ln", 10.0))
        case "hill", [x, half, n]:
            # This is the form that vesmat evaluates. At x = 0 it passes through infinity to its limit.
            return call("/", 1.0, call("+", 1.0, call("^", call("/", half, x), n)))
        case "min" | "max", _:
            return functools.reduce(functools.partial(call, tree.operator), arguments)
    return call(tree.operator, *arguments)


def _node(tree: Tree) -> Any:
    sbml = libsbml()
    if isinstance(tree, Call):
        node = sbml.ASTNode(getattr(sbml, _NODE_TYPES[tree.operator]))
        for argument in tree.arguments:
            node.addChild(_node(argument))
    elif isinstance(tree, str):
        node = sbml.ASTNode(sbml.AST_NAME)
        node.setName(tree)
    else:
        node = sbml.ASTNode(sbml.AST_REAL)
        node.setValue(tree)
    return node


def rate_math(named_rate: str, factor: Tree | None, ids: Mapping[str, str]) -> Any:
    """The rate that we wrote for the named laws, times the user's formula if there is one."""
    rate = libsbml().parseL3Formula(named_rate)
    if factor is None:
        return rate
    product = libsbml().ASTNode(libsbml().AST_TIMES)
    product.addChild(rate)
    product.addChild(_node(_in_sbml_terms(factor, {**_VARIABLES, **ids})))
    return product
