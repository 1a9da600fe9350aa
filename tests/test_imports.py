"""Imports point one way, and type checkers see the public names."""

import ast
import graphlib
import subprocess
import sys
from pathlib import Path

import pytest

import covdisc_like as cd

PACKAGE = Path(cd.__file__).parent
# From the bottom up. A module belongs to the longest of these names that its own begins with.
LAYERS = (
    "errors limits typed numerics",
    "io.paths io.atomic io.cache io.files io.text io.in_memory",
    "data",
    "window",
    "models",
    "covariance",
    "connected",
    "io example example_catalogue",
    "sample",
    "inference",
    "standalone forecasts estimator",
    "samplers",
    "plots",
    "tasks",
    "emulator",
    "cli",
)
LEVELS = {name: level for level, names in enumerate(LAYERS) for name in names.split()}


def imports():
    """For each module, those of the package that it imports, even if only in a function."""
    files = {
        ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
        for path in PACKAGE.rglob("*.py")
    }
    del files["__init__"]
    graph = {}
    for module, path in files.items():
        named = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                named |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
            elif isinstance(node, ast.Import):
                named |= {alias.name for alias in node.names}
        own = {name.removeprefix("covdisc_like.") for name in named if "covdisc_like." in name}
        # A package that only holds the module that is imported does not count.
        graph[module] = {n for n in own & files.keys() if not module.startswith(f"{n}.")} - {module}
    return graph


def level(module):
    return LEVELS[max((name for name in LEVELS if f"{module}.".startswith(f"{name}.")), key=len)]


def test_no_import_points_up():
    upwards = [(a, b) for a, below in imports().items() for b in below if level(b) > level(a)]
    assert upwards == []


def test_no_modules_form_a_circle():
    graph = imports()
    assert "sample.transform" in graph["sample.sample"]
    graphlib.TopologicalSorter(graph).prepare()


def test_type_checkers_are_shown_every_public_name():
    tree = ast.parse((PACKAGE / "__init__.py").read_text(encoding="utf-8"))
    (block,) = (node for node in tree.body if isinstance(node, ast.If))
    shown = {alias.asname: node.module for node in block.body for alias in node.names}
    assert shown == {name: f"covdisc_like.{module}" for name, module in cd._MODULES.items()}


def test_mypy_finds_the_mistakes_in_a_users_script(tmp_path):
    pytest.importorskip("mypy")
    script = tmp_path / "script.py"
    script.write_text(
        "import covdisc_like as cd\n"
        "cd.read_window('window.txt').w0\n"
        "cd.read_window(3.5)\n"
        "cd.read_windows('window.txt')\n"
    )
    # From the checkout, whose cache of the package's types CI has filled already.
    command = [sys.executable, "-m", "mypy", "--follow-imports=silent", str(script)]
    output = subprocess.run(command, cwd=PACKAGE.parent, capture_output=True, text=True).stdout
    errors = [line.split("script.py:")[1] for line in output.splitlines() if ": error:" in line]
    assert [error[0] for error in errors] == ["3", "4"], output
    assert 'Argument 1 to "read_window" has incompatible type "float"' in errors[0]
