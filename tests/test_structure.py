"""How the package is put together: its imports, and the help of its public names."""

import ast
import inspect
import re
import sys
from graphlib import TopologicalSorter

import pytest
from cells import ROOT

import lcfem
from lcfem.case.table import Table


def test_no_modules_import_one_another_in_a_cycle():
    """Imports inside functions count too. The packages' own __init__ files only dispatch, and are left out."""
    paths = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in (ROOT / "lcfem").rglob("*.py")}
    imports = {name: set() for name in paths}
    for name, path in paths.items():
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                imports[name] |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)} & paths.keys()
    assert "lcfem.engine" in imports["lcfem.simulation"]
    assert set(TopologicalSorter(imports).static_order()) == paths.keys()


@pytest.mark.parametrize("name", [name for name in lcfem.__all__ if name[0] != "_"])
def test_help_names_every_argument(name):
    public = getattr(lcfem, name)
    if inspect.isclass(public) and issubclass(public, Table):
        wanted = {public: list(public.model_fields)}
    else:
        methods = inspect.getmembers(public, inspect.isfunction) if inspect.isclass(public) else []
        functions = [function for key, function in methods if key[0] != "_"]
        functions += [] if inspect.isclass(public) and issubclass(public, Exception) else [public]
        wanted = {function: list(inspect.signature(function).parameters) for function in functions}
    for thing, arguments in wanted.items():
        words = set(re.findall(r"\w+", inspect.getdoc(thing)))
        assert set(arguments) - {"self"} <= words, thing


#: Each part of the package may import only those before it.
LAYERS = [
    "version", "errors", "profile", "environment", "parallel", "case", "physics", "kernels", "mesh", "discretisation",
    "solvers", "io", "optics", "measures", "plotting", "result", "engine", "simulation", "accuracy", "jobs", "cli",
    "__init__", "__main__",
]  # fmt: skip


def imports_of(path):
    """The full names of all that a file imports."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            yield from (".".join(filter(None, [getattr(node, "module", None), one.name])) for one in node.names)


def test_a_layer_imports_only_the_layers_below_it():
    upward = []
    for path in (ROOT / "lcfem").rglob("*.py"):
        own = LAYERS.index(path.relative_to(ROOT / "lcfem").parts[0].removesuffix(".py"))
        parts = [name.split(".") for name in imports_of(path)]
        upward += [
            (path.name, part)
            for top, part, *_ in (one for one in parts if len(one) > 1)
            if top == "lcfem" and part in LAYERS[own + 1 :]
        ]
    assert not upward


def test_physics_holds_ufl_alone():
    used = {name.split(".")[0] for path in (ROOT / "lcfem/physics").glob("*.py") for name in imports_of(path)}
    assert used - sys.stdlib_module_names == {"ufl", "basix", "lcfem"}
    inside = {
        name.split(".")[1]
        for path in (ROOT / "lcfem/physics").glob("*.py")
        for name in imports_of(path)
        if name.startswith("lcfem")
    }
    assert inside == {"physics", "errors"}
