"""Start-up: from the command to the summary, and the set-up of a million rows.

    python benchmarks/start_up.py [--gallery]

Times are processor times, as multiples of the time to import the libraries that a statistician's
script would. With --gallery, every file of models/ is timed too.
"""

import statistics
import sys
from pathlib import Path

import fresh

HERE = Path(__file__).parent
MILLION_ROWS = f"""
import resource, sys
sys.path.insert(0, {str(HERE)!r})
import cases, numpy, plain_sweep
model = plain_sweep.groups(cases.groups(numpy.random.default_rng(1), 50).data)
model.sample(1, warmup=0, monitor=["mu", "b", "tau", "tau.a"])
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024)
"""


PEER = "import numpy, scipy.special, networkx, sympy, pandas"
MODELS = HERE.parent / "models"
REPEATS = 3


def command(cache, verb, path):
    options = ("--draws", 100) if verb == "run" else ()
    return fresh.run_python(cache, "-m", "gibbsgraph", verb, path, *options)[0]


def first_runs():
    """What a new user meets, each as a multiple of the peer's time just before."""
    with fresh.own_cache() as cache:
        peer = fresh.run_python(cache, "-c", PEER)[0]
        names = ("logistic_regression", "eight_schools", "eight_schools")
        return [peer, *(command(cache, "run", MODELS / f"{name}.py") / peer for name in names)]


def gallery(cache, peer):
    print("\n| Model | First time | Afterwards | explain |\n|---|---|---|---|")
    rows = []
    for path in sorted(MODELS.glob("*.py")):
        command(cache, "run", path)
        fresh.forget_models(cache)
        rows.append([command(cache, verb, path) / peer for verb in ("run", "run", "explain")])
        print(f"| {path.stem} | {' | '.join(f'{x:.2f}' for x in rows[-1])} |", flush=True)
    for label, combine in (("median", statistics.median), ("slowest", max)):
        print(f"| {label} | {' | '.join(f'{combine(x):.2f}' for x in zip(*rows, strict=True))} |")


def main():
    first_runs()  # which writes the bytecode that an installed package has
    runs = [first_runs() for _ in range(REPEATS)]
    peer, *ratios = map(statistics.median, zip(*runs, strict=True))
    print(f"{PEER}: {peer:.2f} s")
    labels = ("logistic_regression.py, empty cache", "then eight_schools.py", "the same again")
    for label, ratio in zip(labels, ratios, strict=True):
        print(f"{label}: {ratio:.2f} times that")
    with fresh.own_cache() as cache:
        fresh.run_python(cache, "-c", MILLION_ROWS)
        fresh.forget_models(cache)
        seconds, megabytes = fresh.run_python(cache, "-c", MILLION_ROWS)
        print(f"A million rows, four chains ready: {seconds:.1f} s, {megabytes.strip()} MB")
        if "--gallery" in sys.argv:
            gallery(cache, peer)


if __name__ == "__main__":
    main()
