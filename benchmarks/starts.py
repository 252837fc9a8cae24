"""Processor seconds to find four chains' starting values, as the data grow tenfold.

    python benchmarks/starts.py

The models are those of tests/running/starts/zoo.py. Reading a model and compiling are not counted.
"""

import sys
import time
from pathlib import Path

import numpy as np

import gibbsgraph as gg
from gibbsgraph.running.starts.starting import Starter

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.running.starts import zoo

CHAINS = 4
CASES = [
    (zoo.survival, "n", 1000, {"years": 12}),
    (zoo.multistate, "n", 1000, {"years": 12}),
    (zoo.jolly_seber_by_recursion, "n", 500, {"years": 12}),
    (zoo.temporary_emigration, "n", 1000, {}),
    (zoo.removal, "years", 1000, {}),
    (zoo.epidemic, "years", 1000, {}),
]


def seconds(build, **sizes):
    joint = gg.parse_bugs(*build(np.random.default_rng(1), **sizes))._joint()
    began, starter = time.process_time(), Starter(joint)
    for number in range(CHAINS):
        starter.start(np.random.default_rng(number), {}, number, seed=1)
    return time.process_time() - began


if __name__ == "__main__":
    print("| Model | Size | Seconds | At ten times the size |\n|---|---|---|---|")
    for build, name, size, others in CASES:
        seconds(build, **{name: size // 10}, **others)  # compiles what it needs
        small, large = (seconds(build, **{name: size * k}, **others) for k in (1, 10))
        print(f"| {build.__name__} | {name} = {size:,} | {small:.2f} | {large:.2f} |", flush=True)
