"""A fit's link back to the model that made it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gibbsgraph.errors import SettingsError
from gibbsgraph.files.data import read_data
from gibbsgraph.graph.joint import Joint, analyse
from gibbsgraph.ir.program import Program
from gibbsgraph.running.trace import Trace
from gibbsgraph.schedule.updates import Schedule
from gibbsgraph.workflow.bounded import with_bounds
from gibbsgraph.workflow.draws import Posterior, Values, observed_names
from gibbsgraph.workflow.likelihood import log_likelihood, log_posterior
from gibbsgraph.workflow.means import conditional_means
from gibbsgraph.workflow.predictive import predict, warn_of_unused_values
from gibbsgraph.workflow.reordering import Followed, first_value, follow

# From replacements for the data, and whether to leave everything unobserved.
Lower = Callable[[Mapping[str, Any] | None, bool], Program]


def by_name(data: Any) -> dict[str, Any]:
    """The `data=` of a call, which may be a dict, a DataFrame, a file or a list of these."""
    if data is None:
        return {}
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        return {name: data[name] for name in getattr(data, "columns", data)}
    return dict(read_data(data))


@dataclass(frozen=True)
class ModelSource:
    joint: Joint
    schedule: Schedule
    lower: Lower
    data: Mapping[str, Any]  # the replacements that the fit was made with

    def predict(
        self, trace: Trace, seed: int | None, data: Mapping[str, Any] | None
    ) -> dict[str, Values]:
        observed, new = observed_names(self.joint), by_name(data)

        def unobserved(given: Mapping[str, Any]) -> Joint:
            return analyse(with_bounds(self.lower(given or None, True), observed, truncate=True))

        fitted = unobserved(self.data)
        blank = unobserved({**self.data, **new}) if new else fitted
        warn_of_unused_values(self.joint, new)
        return predict(fitted, blank, observed, trace, seed)

    def log_likelihood(self, trace: Trace) -> dict[str, Values]:
        if not trace.draws:
            raise SettingsError(
                "This fit has no draws, so it has no pointwise log likelihood. The model needs "
                "an unknown node, and monitor= must keep it."
            )
        return log_likelihood(self.joint, Posterior(trace, "The log likelihood"))

    def conditional_means(self, trace: Trace) -> dict[str, Values]:
        return conditional_means(self.joint, Posterior(trace, "A conditional mean"))

    def sample_stats(self, trace: Trace) -> dict[str, Values]:
        total = log_posterior(self.joint, Posterior(trace, "The log density"))
        return {} if total is None else {"lp": total}

    def fixed_values(self) -> dict[str, Values]:
        return {variable.name: values for variable, values in self.joint.constants.values.items()}

    def first_value(self, name: str, count: int) -> float:
        return first_value(self.joint, self.joint.program.variables[name], count)

    def follow(
        self,
        before: Trace,
        after: Trace,
        labels: Sequence[str],
        axes: Mapping[str, Sequence[int]],
        order: Values,
    ) -> Followed:
        return follow(self.joint, before, after, labels, axes, order)

    def describe(self) -> dict[str, Any]:
        from gibbsgraph.inspection.describe import describe

        return describe(self.joint, self.schedule)
