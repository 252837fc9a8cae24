"""Sampling a random model as a user would, and judging what comes out.

A comparison that looks bad is repeated with new seeds at eight times the length, and counts as a
mismatch only if it looks bad again: a fault grows with the length, and bad luck does not.
"""

import re
import traceback
import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from gibbsgraph import errors
from tests.random_models.exact import exact_posterior
from tests.random_models.reach import planned, update_kinds
from tests.random_models.statistics import Statistics

SUSPECT, WRONG, LONGER = 4.0, 5.5, 8  # the first two in standard errors
CHAINS, DRAWS, WARMUP = 4, 2000, 500
_ROUGH = 0.05  # a standard error, on statistics that lie within 1 of 0
_CHECKED_DRAWS = 200
# Warnings that tell of a trouble which the run has dealt with, and so excuse nothing.
_REASSURING = re.compile("started again in warm-up|shares estimate their weights")

# From best to worst. A model's outcome is the worst of its verdicts.
PASSING = ["agrees", "too rough, silent", "too rough, warned", "mismatch, warned"]
FAILING = ["mismatch, silent", "impossible draws", "refused", "no start", "stopped", "exception"]
_ERRORS = {
    errors.StartError: "no start",
    errors.SamplingError: "stopped",
    errors.GibbsGraphError: "refused",
}


@dataclass(frozen=True)
class Verdict:
    check: str
    outcome: str
    detail: str = ""


@dataclass(frozen=True)
class Run:
    state: dict
    warnings: list[str]


class ImpossibleDraws(AssertionError):
    """Draws that no posterior of the model could give, whatever its weights."""


def failure(check, error):
    """Every random model is sound, so any error is a failure."""
    kinds = {ImpossibleDraws: "impossible draws", **_ERRORS, Exception: "exception"}
    outcome = next(name for kind, name in kinds.items() if isinstance(error, kind))
    detail = f"{type(error).__name__}: {' '.join(str(error).split())[:400]}"
    if outcome == "exception":
        frames = traceback.extract_tb(error.__traceback__)[-3:]
        detail += "".join(f" [{Path(frame.filename).name}:{frame.lineno}]" for frame in frames)
    return Verdict(check, outcome, detail)


class Trial:
    """One case under test. `variants` holds the arguments of `compile` for each of its sweeps."""

    def __init__(self, case):
        self.case, self.rng = case, np.random.default_rng(case.seed)
        self.watched = [node for node in case.nodes if node.unknown.any()]
        self.variants = {
            "default": {},
            "plain": {"optimize": False},
            "random scan": {"scan": "random"},
        }
        self._planned = cache(lambda name: planned(case, self.model, **self.variants[name]))
        self.run = cache(self._run)
        self.exact = cache(lambda n: exact_posterior(case, n, self.run("default", n).state))

    @cached_property
    def model(self):
        return self.case.model()

    def sampler(self, variant):
        return self._planned(variant)[0]

    def reached(self):
        """The passes and the kinds of update in the default sweep."""
        sampler, passes = self._planned("default")
        return sorted(passes), sorted(update_kinds(sampler))

    def request(self):
        """Ask for a slice update or a block, and give its variant's name unless it is refused."""
        names = [str(name) for name in self.rng.permutation([node.name for node in self.watched])]
        for options in self.rng.permutation(
            [{"blocks": [tuple(names[:2])]}, {"updates": {names[0]: "slice"}}]
        ):
            (key,) = options
            self.variants[f"{key}="] = options
            try:
                steps = self.sampler(f"{key}=").schedule
            except errors.SettingsError:
                del self.variants[f"{key}="]
                continue
            moving = [step for step in steps if names[0] in step.nodes]
            if key == "updates":
                assert {step.kind for step in moving} <= {"slice", "forward", "jump"}, steps
                assert all(s.nodes == (names[0],) for s in moving if s.kind == "slice"), steps
            else:
                assert any(set(names[:2]) <= set(step.nodes) for step in moving), (options, steps)
            return f"{key}="
        return None

    @cached_property
    def _monitored(self):
        """The unknown nodes, and the formulas of them."""
        nodes = {}
        for node in self.case.nodes:
            if node.unknown.any() or (node.computed and node.reads & nodes.keys()):
                nodes[node.name] = node
        return nodes

    def _run(self, variant, length):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fit = self.sampler(variant).sample(
                DRAWS,
                warmup=WARMUP * length,
                thin=length,
                chains=CHAINS,
                cores=1,
                seed=self.case.seed + 100 * list(self.variants).index(variant) + length,
                progress=False,
                monitor=list(self._monitored),
            )
        state = {
            name: fit[name].reshape(-1, *node.shape) - float(self.case.offset(node))
            for name, node in self._monitored.items()
        }
        self._require_possible(state)
        told = [w for w in caught if issubclass(w.category, errors.GibbsGraphWarning)]
        texts = [str(warning.message) for warning in told]
        return Run(state, [text for text in texts if not _REASSURING.search(text)])

    def _require_possible(self, state):
        some = {name: values[:: len(values) // _CHECKED_DRAWS] for name, values in state.items()}
        # scipy's tails round to zero sooner than the compiler's, so a few may seem impossible.
        if (share := np.mean(self.case.log_density(some) == -np.inf)) > 0.02:
            raise ImpossibleDraws(f"{share:.0%} of the draws have density zero")
        with np.errstate(all="ignore"):
            completed = self.case.completed(some)
        for name, values in some.items():
            if not np.allclose(values, completed[name], rtol=1e-7, atol=1e-9):
                raise ImpossibleDraws(f"{name} is not what its formula or its data give")

    @cached_property
    def statistics(self):
        return Statistics(self.watched, self.run("default", 1).state)

    def sampled(self, variant):
        """A function from a length to the statistics' means and errors."""
        return lambda n: self.statistics.mean_and_error(self.run(variant, n).state, CHAINS)

    def _exactly(self, length):
        exact = self.exact(length)
        return exact and exact.mean_and_error(self.statistics)

    def judge(self, variant="default"):
        """Against the exact answer if there is one, or else against another sweep."""
        try:
            if exact := self.exact(1):
                check = f"{variant} against {exact.method}"
                if verdict := self.compare(check, [variant], self._exactly):
                    return verdict
            other = "plain" if variant == "default" else "default"
            return self.compare(f"{variant} against {other}", [variant, other], self.sampled(other))
        except Exception as error:
            return failure(variant, error)

    def compare(self, check, variants, reference):
        """The first variant against a reference. None if a longer reference proves too rough."""
        for length, limit in ((1, SUSPECT), (LONGER, WRONG)):
            if (expected := reference(length)) is None:
                return None
            (a, a_error), (b, b_error) = self.sampled(variants[0])(length), expected
            error = np.hypot(a_error, b_error)
            scores = np.abs(a - b) / error
            if scores.max() < limit:
                if error.max() <= _ROUGH:
                    return Verdict(check, "agrees", "".join(self.run(variants[0], 1).warnings[:1]))
                warning = self._warning(variants, [length], self.statistics.nodes[error.argmax()])
                return Verdict(check, f"too rough, {'warned' if warning else 'silent'}", warning)
        worst = scores.argmax()
        name = self.statistics.names[worst]
        detail = f"{name} is {a[worst]:.4f} and should be {b[worst]:.4f}, z = {scores[worst]:.1f}"
        if warning := self._warning(variants, [1, LONGER], self.statistics.nodes[worst]):
            return Verdict(check, "mismatch, warned", f"{detail}. {warning}")
        return Verdict(check, "mismatch, silent", detail)

    def _warning(self, variants, lengths, node):
        """A warning that bears on the node, from a sweep that gave one at each of these lengths."""
        related = self.case.related(node.name)
        for variant in variants:
            found = [
                [text for text in self.run(variant, length).warnings if self._about(text, related)]
                for length in lengths
            ]
            if all(found):
                return f"The {variant} sweep warned: {found[0][0][:120]}"
        return ""

    def _about(self, warning, names):
        """A warning that names only other nodes excuses nothing."""
        named = set(re.findall(r"\w+", warning)) & {node.name for node in self.case.nodes}
        return not named or bool(named & names) or "and others" in warning
