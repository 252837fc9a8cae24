"""A fit whose draws are of the prior."""

import numpy as np

from gibbsgraph.graph.dag import observed_in
from gibbsgraph.ir.program import Program
from gibbsgraph.results.datatree import PRIOR_PREDICTIVE
from gibbsgraph.results.fit import Fit
from gibbsgraph.running.trace import Trace


def prior_fit(trace: Trace, program: Program, *, same_rows: bool) -> Fit:
    """Mark a trace as the prior of `program`, the model with its observations.

    With `same_rows`, the draws replicate those observations, which are kept for comparison.
    """
    names = trace.settings[PRIOR_PREDICTIVE] = observed_in(program)
    fit = Fit(trace)
    if same_rows:
        seen = {name: program.variables[name].values for name in names}
        fit._groups["observed_data"] = {
            name: np.asarray(values, float) for name, values in seen.items() if values is not None
        }
    return fit
