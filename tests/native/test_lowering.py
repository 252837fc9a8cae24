"""The lowering against numba, which compiles the same Python by other means."""

import importlib.util
import math
import random

import numpy as np
import pytest

from gibbsgraph.kernels import special
from gibbsgraph.kernels.abi import Integers, Reals, kernel
from gibbsgraph.native.lowering.module import lower
from gibbsgraph.native.lowering.statements import LoweringError
from gibbsgraph.native.lowering.values import Kind
from tests.kernels.checks import KERNELS
from tests.native.programs import LENGTH, random_program

numba = pytest.importorskip("numba")
EDGES = [0.0, -0.0, 1.0, -1.0, 0.5, -2.5, 3.0, 1e-310, 1e300, math.inf, -math.inf, math.nan]


def imported(text, folder):
    (folder / "program.py").write_text(f"import math\nimport numpy as np\n\n{text}", "utf-8")
    spec = importlib.util.spec_from_file_location("program", folder / "program.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module.program


def both(function):
    return kernel(function), numba.njit(error_model="numpy")(function)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_program_does_what_numba_makes_of_it(seed, tmp_path):
    text = random_program(random.Random(seed))
    ours, theirs = both(imported(text, tmp_path))
    rng = np.random.default_rng(seed)
    for _ in range(200):
        # Eighths add and multiply exactly, so fused instructions cannot turn a comparison.
        reals, wholes = rng.integers(-40, 40, LENGTH) / 8, rng.integers(-9, 9, LENGTH)
        copies = reals.copy(), wholes.copy()
        x, n = float(rng.choice([*EDGES[:7], math.nan, math.inf])), int(rng.integers(-5, 9))
        np.testing.assert_equal(ours(reals, wholes, x, n) + 0.0, theirs(*copies, x, n) + 0.0, text)
        np.testing.assert_array_equal(reals, copies[0], text)
        np.testing.assert_array_equal(wholes, copies[1], text)


def test_functions_agree_at_the_edges(tmp_path):
    single = "exp log sqrt expm1 log1p lgamma erf erfc sin cos tan asin acos atan sinh cosh tanh"
    parts = [f"math.{name}(x)" for name in [*single.split(), "asinh", "acosh", "atanh", "isnan"]]
    parts += [f"np.{name}(x)" for name in ("floor", "ceil", "trunc", "rint", "sign")]
    parts += [f"math.{name}(x, y)" for name in ("pow", "hypot", "atan2", "copysign")]
    parts += ["x ** y", "x ** 5", "x ** -2.0", "x / y", "abs(x)", "x != y", "not x", "x <= y"]
    lines = [f"    out[{place}] = {part}" for place, part in enumerate(parts)]
    ours, theirs = both(imported("\n".join(["def program(x, y, out):", *lines]), tmp_path))
    found, wanted = np.empty((2, len(parts)))
    for x in EDGES:
        for y in EDGES:
            ours(x, y, found), theirs(x, y, wanted)
            wrong = ~np.isclose(found, wanted, rtol=1e-14, atol=0, equal_nan=True)
            assert not wrong.any(), (x, y, np.compress(wrong, parts))


@pytest.mark.parametrize("name", ["digamma", "log_normal_cdf", "log1mexp", "log_poisson_term"])
def test_a_kernel_agrees(name):
    ours, theirs = both(getattr(special, name).py_func)
    size = (500, ours.py_func.__code__.co_argcount)
    points = np.abs(np.random.default_rng(0).standard_cauchy(size)) * (-1) ** (size[1] == 1)
    np.testing.assert_allclose(*([f(*x) for x in points] for f in (ours, theirs)), rtol=1e-11)


def test_division_rounds_down_as_in_python():
    @kernel
    def divide(top, bottom, out):
        out[0], out[1] = top // bottom, top % bottom

    out = np.empty(2)
    for top in (7, -7, 6, 0, 7.5, -7.5):
        for bottom in (2, -2, 3, 0.5, -2.0):
            divide(top, bottom, out)
            assert tuple(out) == divmod(top, bottom)
    divide(7, 0, out)
    assert tuple(out) == (0, 0)


def test_every_kernel_with_a_plain_signature_is_in_the_subset():
    plain = {
        name: kinds
        for name, each in KERNELS.items()
        if all(kinds := [each.declared(part) for part in each.py_func.__annotations__])
    }
    assert len(plain) > 200
    for name, (*kinds, result) in plain.items():
        assert lower(KERNELS[name], kinds)[1] is result, name


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("y = [x, x]", "'[x, x]' is not supported"),
        ("print(x)", "cannot be called from compiled code"),
        ("reals[x] = 1.0", "this is real, where whole is needed"),
        ("wholes[0] = x", "this is real, where whole is needed"),
        ("x = reals", "cannot be both real and reals"),
        ("y = y + x", "'y' is read before it is assigned"),
        ("assert x", "this kind of statement is not supported"),
    ],
)
def test_what_is_outside_the_subset_is_refused_with_its_line(line, reason, tmp_path):
    function = imported(f"def program(reals, wholes, x):\n    {line}\n", tmp_path)
    with pytest.raises(LoweringError) as caught:
        lower(kernel(function), [Kind.REALS, Kind.INTEGERS, Kind.REAL])
    assert all(part in str(caught.value) for part in ("program.py, line 5", reason, line))


def test_an_array_of_the_wrong_kind_is_refused():
    @kernel
    def first(values: Reals) -> float:
        return values[0]

    @kernel
    def wrong(values: Integers) -> float:
        return first(values)

    with pytest.raises(LoweringError, match="this is integers, where reals is needed"):
        wrong(np.zeros(1, np.int64))
