"""Checking the updates of a user's own model."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import networkx as nx
import numpy as np

from gibbsgraph.codegen.carrying import may_reach_an_edge
from gibbsgraph.distributions.continuous import NORMAL
from gibbsgraph.errors import SamplingError
from gibbsgraph.graph.dag import named_graph
from gibbsgraph.graph.joint import Joint
from gibbsgraph.inspection.geweke import joint_distribution_schedule, joint_distribution_scores
from gibbsgraph.inspection.ratios import ratio_results
from gibbsgraph.ir.statements import Factor
from gibbsgraph.running.forward import ForwardPass
from gibbsgraph.running.starts.starting import Starter
from gibbsgraph.schedule.draft import Options

_MOST_STANDARD_ERRORS = 5.0
_MOST_NUMBERS = 2_000_000  # in one draw of everything, times the replicates
_FEW_NUMBERS = 500_000  # as many cost a second or two
_FEWEST_REPLICATES, _MOST_REPLICATES = 300, 2000
_MOST_REPLICATES_AT_AN_EDGE = 10_000  # a clamp harms only the few that have small shapes


@dataclass(frozen=True)
class Outcome:
    test: str  # "density ratio" or "joint distribution"
    subject: str
    passed: bool | None  # None if the test could not be run
    detail: str


@dataclass(frozen=True, repr=False)
class Check:
    """The result of `Model.check`. It prints as a report."""

    outcomes: tuple[Outcome, ...]

    @property
    def passed(self) -> bool:
        """Whether no test failed. The report says which ran."""
        return all(outcome.passed is not False for outcome in self.outcomes)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        words = {True: "passed", False: "FAILED", None: "not run"}
        lines = [
            f"{words[o.passed]:8} {o.test} test of {o.subject}: {o.detail}" for o in self.outcomes
        ]
        counts = [sum(o.passed is verdict for o in self.outcomes) for verdict in words]
        verdict = "Passed" if self.passed else "FAILED"
        return "\n".join(
            [*lines, f"{verdict}: {counts[0]} passed, {counts[1]} failed, {counts[2]} not run."]
        )


def check(
    joint: Joint, blank: Callable[[], Joint], observed: Collection[str], options: Options, seed: int
) -> Check:
    """`blank` gives the same model with nothing observed."""
    rng, starter = np.random.default_rng(seed), Starter(joint)
    states = [starter.start(rng, {}) for _ in range(3)]
    outcomes = [Outcome("density ratio", *r) for r in ratio_results(joint, options, states, rng)]
    verdict, detail = _joint_distribution(joint, blank, observed, options, seed)
    return Check((*outcomes, Outcome("joint distribution", "the compiled sweep", verdict, detail)))


def _joint_distribution(
    joint: Joint, blank: Callable[[], Joint], observed: Collection[str], options: Options, seed: int
) -> tuple[bool | None, str]:
    if obstacle := _structural_obstacle(joint, observed):
        return None, obstacle
    prior = blank()
    size = sum(v.size for v in {s.variable for group in prior.groups for s in group.statements})
    at_an_edge = any(map(may_reach_an_edge, joint.unknowns))
    most = max(
        _MOST_REPLICATES,
        at_an_edge * min(_MOST_REPLICATES_AT_AN_EDGE, _FEW_NUMBERS // max(size, 1)),
    )
    replicates = min(most, _MOST_NUMBERS // max(size, 1))
    if replicates < _FEWEST_REPLICATES:
        return None, f"the model has {size:,} elements; check it on part of the data"
    if obstacle := _vague_prior(prior, seed):
        return None, obstacle
    schedule = joint_distribution_schedule(prior, observed, options)
    try:
        scores = joint_distribution_scores(prior, schedule, seed, replicates)
    except SamplingError as error:
        return None, f"data simulated from the priors was too extreme. {error}"
    if not scores:
        return None, "nothing in the model varies"
    worst = max(scores, key=lambda label: abs(scores[label]))
    distance = abs(scores[worst])
    detail = f"the worst of {len(scores)} statistics, {worst}, is out by {distance:.1f} SE"
    return distance < _MOST_STANDARD_ERRORS, detail


def _structural_obstacle(joint: Joint, observed: Collection[str]) -> str | None:
    for statement in (term.statement for term in joint.terms):
        if isinstance(statement, Factor):
            if statement.censors is None:
                return f"the factor or constraint {statement.name!r} leaves no prior to draw from"
        elif not statement.family.drawable:
            return (
                f"nothing can be drawn from the {statement.family.name} prior of {statement.name!r}"
            )
    graph = named_graph(joint.program)
    for name in observed:
        below = [n for n in nx.descendants(graph, name) if graph.nodes[n]["kind"] == "latent"]
        if hidden := sorted(set(below) - set(observed)):
            return f"the latent node {hidden[0]!r} descends from the observed node {name!r}"
    return None


def _vague_prior(prior: Joint, seed: int) -> str | None:
    """Draws near the ends of the floats are rounded, which the test would take for a fault.

    A node that carries its logarithm is no obstacle, unless a child's spread depends on it.
    """
    forward = ForwardPass(prior, prior.groups, seed)
    spreads = {
        variable
        for draw in prior.unknowns
        if not draw.family.discrete
        for parameter in draw.parameters[draw.family is NORMAL :]
        for variable in parameter.reads
    }
    rounded = [d for d in prior.unknowns if d.variable in spreads or not may_reach_an_edge(d)]
    for _ in range(1000):
        state = prior.blank_state()
        try:
            forward(state)
        except SamplingError as error:
            return f"the priors are too vague to simulate from. {error}"
        for draw in rounded:
            size = np.abs(state[draw.variable])
            if (size > 1e12).any() or ((size > 0) & (size < 1e-100)).any():
                return (
                    f"the priors are too vague: {draw.name!r} reaches the limits of floating point"
                )
    return None
