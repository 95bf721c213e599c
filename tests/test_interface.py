"""The layers, the public names, and what an import loads.

After a deliberate addition, run `python -m tests.test_interface` to record the new interface.
"""

import ast
import dataclasses
import importlib
import inspect
import subprocess
import sys
from functools import cached_property
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PACKAGES = ["statespaces", "kernels", "approximations", "valuation"]
# Only the library builds these.
RESULTS = {
    "Basis",
    "Densities",
    "FirstPassage",
    "Law",
    "Measure",
    "OptimalControl",
    "Points",
    "Reserve",
    "Simulation",
}
RECORD = Path(__file__).with_name("interface.txt")


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield node.module.split(".")[0]


@pytest.mark.parametrize("package", PACKAGES)
def test_a_package_imports_only_from_those_above_it(package):
    forbidden = {*PACKAGES[PACKAGES.index(package) + 1 :], "tests", "examples", "benchmarks"}
    paths = list((ROOT / package).rglob("*.py"))
    assert paths
    assert [(p.name, name) for p in paths for name in imported_by(p) if name in forbidden] == []


def test_importing_loads_nothing_optional():
    code = f"import sys, {', '.join(PACKAGES)}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True
    )
    assert {"sympy", "pandas", "matplotlib", "tqdm", "dask"} & set(loaded.stdout.split()) == set()


def signature(function):
    whole = inspect.signature(function)
    own = [p.replace(annotation=p.empty) for p in whole.parameters.values() if p.name != "self"]
    return str(whole.replace(parameters=own, return_annotation=whole.empty))


def members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.split(".")[0] in PACKAGES]
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    trees = (ast.parse(inspect.getsource(base)) for base in ours)
    stores = (n for tree in trees for n in ast.walk(tree) if isinstance(n, ast.Attribute))
    names |= {
        n.attr for n in stores if isinstance(n.ctx, ast.Store) and ast.unparse(n.value) == "self"
    }
    names -= {"__init__"} if kind.__name__ in RESULTS else set()
    for name in sorted(names | {field.name for field in fields}):
        member = inspect.getattr_static(kind, name, None)
        if inspect.isfunction(getattr(kind, name, None)) and not isinstance(
            member, cached_property
        ):
            if not name.startswith("_") or name in ("__init__", "__call__"):
                yield name + signature(getattr(kind, name))
        elif not name.startswith("_"):
            yield name


def interface():
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            own = getattr(module, name)
            if inspect.isclass(own):
                yield f"{package}.{name}"
                yield from (f"    {member}" for member in members(own))
            else:
                yield f"{package}.{name}{signature(own)}"


def test_the_public_interface_is_the_recorded_one():
    assert list(interface()) == RECORD.read_text(encoding="utf-8").splitlines()


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in interface()), encoding="utf-8")
