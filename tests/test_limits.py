"""Past a limit, the refusal comes before the memory or the time is spent."""

import resource
import sys
from functools import partial

import numpy as np
import psutil
import pytest

import gibbsgraph as gg
from gibbsgraph import limits
from gibbsgraph.errors import LimitError
from tests.results.traces import make_trace
from tests.running.runs import forked, quietly

ELEMENTS = f"{limits.MAX_ELEMENTS:,}"


def bugs(body, **data):
    return lambda _: gg.parse_bugs(f"model {{ {body} }}", data).sample()


def python(declare=lambda x: None, **settings):
    def attempt(_):
        with gg.Model() as model:
            declare(gg.Normal("x", 0, sd=1, size=3))
        return model.sample(**settings)

    return attempt


def long_vector(name="v"):
    return gg.Normal(name, 0, sd=1, size=100_000)


def nested(x, depth):
    for _ in range(depth):
        x = gg.sin(x)
    gg.Normal("y", x, sd=1, observed=[0.0] * 3)


def running_total(name, rows):
    body = f"for (i in 1:{rows}) {{ e[i] ~ dnorm(0, 1); y[i] ~ dnorm(sum({name}[1:i]), 1) }}"
    return bugs(body, x=np.ones(rows), y=np.ones(rows))


def many_rows(gap=1.0):
    with gg.Model() as model:
        mean = gg.Normal("mean", 0, sd=1)
        gg.Normal("y", mean, sd=1, observed=np.ones(200_000))
        gg.Normal("v", mean, sd=1, observed=[1.0, gap])
    return model.sample(seed=1, progress=False)


def wide_table(_):
    draws = {"x": np.broadcast_to(0.0, (4, 1000, 200_000))}
    gg.Fit(make_trace(draws)).to_dataframe()


def sparse_file(name, size, read):
    def attempt(folder):
        with open(folder / name, "wb") as file:
            file.truncate(size)
        read(folder / name)

    return attempt


def data_file(text):
    def attempt(folder):
        (folder / "data.R").write_text(text)
        gg.read_data(folder / "data.R")

    return attempt


CASES = {
    "loop": (bugs("for (i in 1:1.0E13) { x[i] ~ dnorm(0, 1) }"), ELEMENTS),
    "loop bound in the data": (bugs("for (i in 1:N) { x[i] ~ dnorm(0, 1) }", N=1e15), ELEMENTS),
    "nested loops": (
        bugs("for (i in 1:1.0E6) { for (j in 1:1.0E6) { x[i, j] ~ dnorm(0, 1) } }"),
        ELEMENTS,
    ),
    "ragged loops": (
        bugs("for (i in 1:1.0E5) { for (j in 1:i) { x[i, j] ~ dnorm(0, 1) } }"),
        ELEMENTS,
    ),
    "running total": (running_total("x", 100_000), f"{limits.MAX_TERMS:,}"),
    "running total of unknowns": (running_total("e", 30_000), ELEMENTS),
    "predictions": (lambda _: many_rows().predict(), "available"),
    "log likelihood": (lambda _: many_rows().log_likelihood(), "available"),
    "completed data": (lambda _: many_rows(gap=np.nan).imputations(4000), "available"),
    "an allocation that nothing foresaw": (wide_table, "available"),
    "one far element": (bugs("x[1.0E13] ~ dnorm(0, 1)"), ELEMENTS),
    "range": (bugs("x ~ dnorm(sum(1:1.0E13), 1)"), ELEMENTS),
    "rep": (bugs("x ~ dcat(rep(1, 1.0E13))"), ELEMENTS),
    "brackets": (bugs(f"x ~ dnorm({'-(' * 5000}0{')' * 5000}, 1)"), str(limits.MAX_NESTING)),
    "axes": (bugs(f"x[{','.join('1' * 40)}] ~ dnorm(0, 1)"), str(limits.MAX_AXES)),
    "text": (bugs("x ~ dnorm(0, 1)" + " " * limits.MAX_MODEL_BYTES), f"{limits.MAX_MODEL_BYTES:,}"),
    "size": (python(lambda x: gg.Normal("y", 0, sd=1, size=10**13)), ELEMENTS),
    "size past a float": (python(lambda x: gg.Normal("y", 0, sd=1, size=10**400)), ELEMENTS),
    "dimensions": (python(lambda x: gg.Normal("y", 0, sd=1, size=(1,) * 40)), str(limits.MAX_AXES)),
    "broadcast": (
        python(lambda x: gg.Deterministic("d", long_vector()[:, None] * long_vector("w"))),
        ELEMENTS,
    ),
    "sum of a broadcast": (
        python(lambda x: gg.Factor("f", gg.sum(long_vector()[:, None] * long_vector("w")))),
        f"{limits.MAX_TERMS:,}",
    ),
    "observed": (
        python(lambda x: gg.Normal("y", 0, sd=1, observed=np.broadcast_to(0.0, 10**12))),
        ELEMENTS,
    ),
    "observed range": (python(lambda x: gg.Poisson("y", 1, observed=range(10**12))), ELEMENTS),
    "deep expression": (python(lambda x: nested(x, 5000)), str(limits.MAX_NESTING)),
    "chains": (python(chains=10**9), f"{limits.MAX_CHAINS:,}"),
    "draws": (python(draws=10**30), f"{limits.MAX_SWEEPS:,}"),
    "warmup": (python(warmup=2**63), f"{limits.MAX_SWEEPS:,}"),
    "thin": (python(thin=10**12), f"{limits.MAX_SWEEPS:,}"),
    "draws past the memory cap": (python(draws=10**7 * 2), "available"),
    "data file": (
        sparse_file("data.csv", limits.MAX_FILE_BYTES + 1, gg.read_data),
        f"{limits.MAX_FILE_BYTES:,}",
    ),
    "model file": (sparse_file("model.bug", 10**9, gg.read_bugs), f"{limits.MAX_MODEL_BYTES:,}"),
    "range in a data file": (data_file("x <- 1:1e13"), ELEMENTS),
}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
@pytest.mark.parametrize("case", CASES)
def test_a_quick_refusal_names_the_limit(case, tmp_path):
    attempt, named = CASES[case]

    def capped():
        room = psutil.Process().memory_info().vms + 500_000_000
        resource.setrlimit(resource.RLIMIT_AS, (room, room))
        resource.setrlimit(resource.RLIMIT_CPU, (5, 5))
        with pytest.raises(LimitError, match="limit") as caught:
            attempt(tmp_path)
        assert named in str(caught.value)

    (process := forked(capped)).join()
    assert process.exitcode == 0


def test_nesting_works_up_to_the_limit_and_is_never_a_recursion_error():
    for depth in (limits.MAX_NESTING, 220, 300, 450):
        try:
            fit = quietly(python(partial(nested, depth=depth), draws=2, warmup=0), None)
        except LimitError:
            assert depth > limits.MAX_NESTING
        else:
            assert np.isfinite(fit["x"]).all()
