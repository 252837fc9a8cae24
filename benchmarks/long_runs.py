"""What long runs cost: checkpoints, memory, a second core, Ctrl-C, and ten million rows.

    python benchmarks/long_runs.py [--only checkpoints,flat,cores,interrupt,rows] [--seconds 10]

Each part runs in a process of its own. Checkpoints go to a temporary folder; set TMPDIR to try
another disk. Needs Linux, for the peak of resident memory.
"""

import argparse
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import gibbsgraph as gg
from gibbsgraph.sampler import Sampler

MODEL = Path(__file__).parent / "suite_models" / "groups.bug"
SCALARS = ["mu", "b", "tau", "tau.a"]
REPEATS = 3


def groups(rows: int, count: int) -> Sampler:
    rng = np.random.default_rng(2026)
    group, x = rng.integers(count, size=rows), rng.normal(size=rows)
    y = rng.normal(1, 0.7, count)[group] + 0.5 * x + rng.normal(size=rows)
    return gg.read_bugs(MODEL, {"N": rows, "J": count, "g": group + 1, "x": x, "y": y}).compile()


def timed(sampler: Sampler, draws: int, saved: bool = False, **settings: Any) -> np.ndarray:
    """The wall and processor seconds of one whole call."""
    with tempfile.TemporaryDirectory() as folder:
        began = np.array([time.perf_counter(), time.process_time()])
        settings = {"chains": 2, "warmup": 0, "seed": 1, "progress": False} | settings
        sampler.sample(draws, checkpoint=folder if saved else None, **settings)
        return np.asarray(np.array([time.perf_counter(), time.process_time()]) - began)


def sweeps_in(sampler: Sampler, seconds: float) -> int:
    """About as many as one core makes in this time."""
    thin = 100
    timed(sampler, 1, monitor=SCALARS)
    while (taken := timed(sampler, 10, chains=1, thin=thin, monitor=SCALARS)[1]) < 0.3:
        thin *= 3
    return int(10 * thin * seconds / taken)


def peak_megabytes() -> float:
    lines = Path("/proc/self/status").read_text("utf-8").splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e6


def verdict(text: str, met: bool) -> bool:
    print(f"{text}: {'met' if met else 'MISSED'}", flush=True)
    return met


def checkpoints(seconds: float) -> bool:
    """Every node is kept, thinned only as far as the run without a checkpoint needs to fit."""
    sampler = groups(20_000, 500)
    sweeps, met = sweeps_in(sampler, seconds), True
    for label, monitor, thin in (
        ("four scalars", SCALARS, 1),
        ("all 504 elements", [*SCALARS, "a"], max(1, sweeps // 100_000)),
    ):
        settings: dict[str, Any] = {"draws": sweeps // thin, "monitor": monitor, "thin": thin}
        ratios = [
            timed(sampler, saved=True, **settings) / timed(sampler, **settings)
            for _ in range(REPEATS)
        ]
        wall, processor = np.median(ratios, axis=0) - 1
        text = (
            f"checkpoints, {label}, thin {thin}: {wall:+.1%} wall time, {processor:+.1%} processor"
        )
        met &= verdict(f"{text} (goal: under 5%)", wall < 0.05)
    return met


def flat(_seconds: float) -> bool:
    sampler, peaks = groups(1000, 50), []
    for draws in (10_000, 100_000, 1_000_000):
        timed(sampler, draws, saved=True)
        peaks.append(peak_megabytes())
    listed = ", ".join(f"{peak:.0f}" for peak in peaks)
    text = f"peak memory after 10^4, 10^5 and 10^6 sweeps (864 MB of draws): {listed} MB"
    return verdict(f"{text} (goal: flat)", peaks[-1] < 1.1 * peaks[0])


def cores(seconds: float) -> bool:
    sampler = groups(20_000, 500)
    thin = max(1, sweeps_in(sampler, seconds / 2) // 1000)
    settings: dict[str, Any] = {"draws": 1000, "thin": thin, "monitor": SCALARS}
    gain = statistics.median(
        2 * timed(sampler, chains=1, **settings)[0] / timed(sampler, cores=2, **settings)[0]
        for _ in range(REPEATS)
    )
    return verdict(f"two chains on two cores: {gain:.2f} times one (goal: 1.8)", gain >= 1.8)


def interrupt(_seconds: float) -> bool:
    sampler, pressed, waits = groups(20_000, 500), [], []
    signal.signal(signal.SIGINT, signal.default_int_handler)
    timed(sampler, 1)

    def press() -> None:
        pressed.append(time.perf_counter())
        os.kill(os.getpid(), signal.SIGINT)

    for saved in (False, True):
        with tempfile.TemporaryDirectory() as folder:
            threading.Timer(2, press).start()
            sampler.sample(20_000, thin=100, checkpoint=folder if saved else None, progress=False)
            waits.append(time.perf_counter() - pressed[-1])
    text = f"from Ctrl-C to the fit: {waits[0]:.2f} s, or {waits[1]:.2f} s with a checkpoint"
    return verdict(f"{text} (goal: 1 s)", max(waits) < 1)


def rows(_seconds: float) -> bool:
    began = time.process_time()
    timed(groups(10_000_000, 250_000), 100, saved=True, warmup=100, chains=4)
    text = (
        f"ten million rows, 4 chains of 200 sweeps with a checkpoint: {peak_megabytes():,.0f} MB, "
        f"{time.process_time() - began:.0f} processor seconds"
    )
    return verdict(f"{text} (goal: under 4,000 MB)", peak_megabytes() < 4000)


PARTS = {part.__name__: part for part in (checkpoints, flat, cores, interrupt, rows)}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default=",".join(PARTS))
    parser.add_argument("--seconds", type=float, default=10, help="of each timed run")
    options = parser.parse_args()
    names = options.only.split(",")
    if unknown := set(names) - PARTS.keys():
        parser.error(f"there is no part {min(unknown)!r}")
    if len(names) == 1:
        warnings.simplefilter("ignore", gg.GibbsGraphWarning)
        return int(not PARTS[names[0]](options.seconds))
    command = [sys.executable, __file__, f"--seconds={options.seconds}", "--only"]
    return max([subprocess.run([*command, name], check=False).returncode for name in names])


if __name__ == "__main__":
    sys.exit(main())
