"""A small run is mostly start-up, so what it does not need it must not import."""

import os
import subprocess
import sys
from pathlib import Path

from gibbsgraph.distributions.catalogue import BUILT_IN
from gibbsgraph.distributions.family import ScalarFamily

MODEL = Path(__file__).parent.parent / "models" / "eight_schools.py"
PROGRAM = """import sys
from gibbsgraph.cli import main
assert main(["run", sys.argv[1], "--draws", "50", "--seed", "1"]) == 0
print(*sys.modules, file=sys.stderr)
"""


def test_a_second_run_imports_no_heavy_library_and_draws_the_same(tmp_path):
    first, second = (
        subprocess.run(
            [sys.executable, "-c", PROGRAM, MODEL],
            env=os.environ | {"GIBBSGRAPH_CACHE": str(tmp_path)},
            capture_output=True,
            encoding="utf-8",
            check=True,
        )
        for _ in range(2)
    )
    assert "sympy" in first.stderr.split()
    heavy = {"sympy", "pandas", "numba", "matplotlib", "xarray", "scipy.stats", "lark"}
    assert not heavy & {*second.stderr.split()}
    assert first.stdout == second.stdout


def test_the_cached_formulas_are_those_that_sympy_gives():
    families = [family for family in BUILT_IN.values() if isinstance(family, ScalarFamily)]
    assert len(families) > 20
    for family in families:
        assert repr(family._recipes) == repr(family._read_formulas()), family
