"""pyproject.toml declares what the package imports, each with a lowest version."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

ROOT = Path(__file__).parents[1]


def imported_packages():
    found = set()
    for path in (ROOT / "gibbsgraph").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                found |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                found.add(node.module)
    return {name.partition(".")[0] for name in found} - {*sys.stdlib_module_names, "gibbsgraph"}


def test_every_imported_package_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert all(">=" in dependency for dependency in project["dependencies"])
    declared = {dependency.partition(">=")[0] for dependency in project["dependencies"]}
    distributions = packages_distributions()
    needed = {distributions[name][0].lower().replace("_", "-") for name in imported_packages()}
    # Fits are read and written by xarray, with h5netcdf as its engine.
    assert needed | {"h5netcdf"} == declared
