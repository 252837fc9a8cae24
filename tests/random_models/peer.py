"""A random model's draws against those of JAGS, if it is installed."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import jags
from tests.random_models.trial import CHAINS, DRAWS


def write_json(path, arrays):
    lists = {name: np.where(np.isnan(1.0 * x), None, x).tolist() for name, x in arrays.items()}
    path.write_text(json.dumps(lists))
    return path


def jags_draws(trial, length):
    """JAGS starts from the values that made the data, since it cannot always find a start."""
    case = trial.case
    starts = {
        node.name: np.where(node.unknown, case.truth[node.name] + node.base, np.nan)
        for node in trial.watched
    }
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "model.bug").write_text(case.bugs)
        run = jags.run(
            folder / "model.bug",
            write_json(folder / "data.json", case.bugs_data),
            write_json(folder / "inits.json", starts),
            list(starts),
            chains=CHAINS,
            draws=DRAWS,
            thin=length,
            seed=case.seed + 10 * length,
            timeout=60,
        )
    state = {}
    for node in trial.watched:
        places = [",".join(str(k + 1) for k in place) for place in np.ndindex(node.shape)]
        labels = [f"{node.name}[{place}]" for place in places] if len(places) > 1 else [node.name]
        values = np.stack([run.draws[label].ravel() for label in labels], axis=1)
        state[node.name] = values.reshape(-1, *node.shape) - node.base
    return state


def against_jags(trial):
    """A verdict, or None if JAGS cannot run the model. A missing R package is an error."""

    def reference(length):
        try:
            return trial.statistics.mean_and_error(jags_draws(trial, length), CHAINS)
        except (RuntimeError, subprocess.TimeoutExpired) as error:
            if "there is no package" in str(error):
                raise
            return None

    return trial.compare("default against JAGS", ["default"], reference)
