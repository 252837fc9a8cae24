"""Timing a new process, against a compile cache of its own."""

import os
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def own_cache():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder) / "cache"


def forget_models(cache):
    """Leave the cache as a model that it has never seen finds it: with the kernels only."""
    updates = [path for path in cache.rglob("*.code") if _is_update(path)]
    assert updates, "the cache's layout has changed, and a first run would be timed warm"
    for path in updates:
        path.unlink()


def _is_update(path):
    """An entry holds an object file, in which every update's symbol begins alike."""
    return b"gibbsgraph_routine_" in path.read_bytes()


def _childrens_seconds():
    times = os.times()
    return times.children_user + times.children_system


def run_python(cache, *arguments):
    """The processor seconds from start to exit, and what it printed."""
    environment = os.environ | {"GIBBSGRAPH_CACHE": str(cache), "OPENBLAS_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    began = _childrens_seconds()
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return _childrens_seconds() - began, done.stdout
