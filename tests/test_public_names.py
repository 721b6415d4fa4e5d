"""The package's lazy list of names, and the stub that repeats it for type checkers."""

import ast
import importlib
from pathlib import Path

import pytest

import vesmat


def test_the_stub_has_every_public_name_and_no_other():
    stub = ast.parse(Path(vesmat.__file__).with_suffix(".pyi").read_text())
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    module_of = {alias.asname: node.module for node in imports for alias in node.names if alias.asname}
    assert sorted(module_of) == vesmat.__all__
    for name, module in module_of.items():
        assert getattr(vesmat, name) is getattr(importlib.import_module(module), name)


@pytest.mark.parametrize("kind", vesmat._CLASS_OF)
def test_a_kind_is_opened_by_the_class_that_writes_it(kind):
    assert vesmat.answer_class(kind).kind == kind
