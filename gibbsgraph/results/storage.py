"""Opening a saved fit, and checking beforehand that one can be saved."""

import os
from pathlib import Path

from gibbsgraph.limits import limited_memory
from gibbsgraph.results.fit import Fit
from gibbsgraph.results.netcdf import read_contents
from gibbsgraph.results.outputs import require_writable
from gibbsgraph.running.checkpoint import is_checkpoint, read_checkpoint

__all__ = ["load", "require_writable"]


@limited_memory()
def load(path: str | os.PathLike[str]) -> Fit:
    """Open a file written by `Fit.save`, or the draws so far in a checkpoint folder."""
    if is_checkpoint(folder := Path(os.path.expanduser(path))):
        return Fit(read_checkpoint(folder))
    contents = read_contents(path)
    fit = Fit(contents.trace)
    fit._groups = contents.groups
    fit._description = contents.description
    fit._prediction_seed = contents.prediction_seed
    return fit
