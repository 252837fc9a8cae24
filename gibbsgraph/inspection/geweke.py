"""The joint-distribution test (Geweke 2004), on the compiled sweep.

A sweep given the data, then fresh data given the parameters, must leave the prior invariant. Many
short chains start from exact prior draws, so their averages are independent and need no ESS.
"""

from collections.abc import Collection
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.evaluate import evaluate_draws
from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.codegen.carrying import choose_carrying, may_reach_an_edge
from gibbsgraph.codegen.generate import generate
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.recursion import stored_groups
from gibbsgraph.graph.sites import Site
from gibbsgraph.kernels.continuous import HUGE, TINY
from gibbsgraph.kernels.driver import AS_REALS
from gibbsgraph.kernels.edges import NEAR_ONE
from gibbsgraph.kernels.stream import new_stream
from gibbsgraph.running.chain import Chain, Machine
from gibbsgraph.schedule.draft import Options
from gibbsgraph.schedule.floors import Floor
from gibbsgraph.schedule.planner import plan_sweep
from gibbsgraph.schedule.updates import Forward, Schedule

Draws = dict[Variable, NDArray[Any]]

_WARMUP = 300
_ELEMENTS_A_DRAW = 3
_MOST_PAIRS = 200
_CHAINS_IN_A_TAIL = 100  # enough for their share to have a nearly normal error


def joint_distribution_schedule(
    joint: Joint, observed: Collection[str], options: Options
) -> Schedule:
    """For a model with nothing observed: a sweep given the `observed` nodes, then a draw of them.

    They must have no latent descendant.
    """
    schedule = plan_sweep(joint, [d for d in joint.unknowns if d.name not in observed], options)
    groups = [group for group in joint.groups if group.statements[0].name in observed]
    schedule.after.append(Forward(joint=joint, groups=[*groups, *stored_groups(joint)]))
    schedule.after += [update for update in schedule.sweep if update.auxiliary]  # for the new data
    return schedule


def joint_distribution_scores(
    joint: Joint, schedule: Schedule, seed: int = 0, replicates: int = 2000, steps: int = 10
) -> dict[str, float]:
    """For many statistics, the chains' mean less the prior's, in standard errors."""
    streams = map(new_stream, np.random.SeedSequence(seed).spawn(2))
    forward = Schedule(joint, [Forward(joint=joint, groups=joint.groups)])
    carrying = choose_carrying(joint, schedule)
    prior, chain = (
        Chain(Machine(generate(joint, each, carrying=carrying)), next(streams), {}, warmup)
        for each, warmup in ((forward, 0), (schedule, _WARMUP))
    )
    variables = list(dict.fromkeys(s.variable for group in joint.groups for s in group.statements))
    coordinates = {v: Variable(f"the coordinate of {v.name}", v.shape) for v in carrying.carried}
    for each in (prior, chain):  # they are copied and recorded as if they were nodes
        places = each.machine.plan.coordinates
        each.state |= {c.name: each.buffers[places[v.name]] for v, c in coordinates.items()}
    variables += coordinates.values()
    count = replicates * steps
    exact, chained = (_record(each, variables, count + replicates) for each in (prior, chain))
    prior.run_to(count + replicates)
    for replicate in range(replicates):
        for variable in variables:
            chain.state[variable.name][...] = exact[variable][count + replicate]
        if replicate == 0:  # tune, and then start again, since tuning does not keep the target
            chain.run_to(_WARMUP)
            for variable in variables:
                chain.state[variable.name][...] = exact[variable][count]
        last, plan = chain.sweeps + steps, chain.machine.plan
        if plan.random_scan and any(update.auxiliary for update in schedule.sweep):
            plan.random_scan = False  # one sweep in order, which draws the auxiliaries first
            chain.run_to(chain.sweeps + 1)
            plan.random_scan = True
        chain.run_to(last)
    both = {v: np.concatenate([exact[v][:count], chained[v][:count]]) for v in variables}
    beyond = {
        v: _beyond_the_floats(both[v], both[c], carrying.carried[v]) for v, c in coordinates.items()
    }
    scores, tail = {}, _CHAINS_IN_A_TAIL / replicates
    # A floor changes a layer's own density, at spreads that no other statistic can tell apart.
    floored = {update.layer.variable for update in schedule.sweep if isinstance(update, Floor)}
    terms = [t for t in joint.terms if getattr(t.statement, "variable", None) not in floored]
    for label, values in _statistics(
        replace(joint, terms=tuple(terms)), both, beyond, 2 * count, tail
    ).items():
        reference, means = values[:count], values[count:].reshape(replicates, steps).mean(axis=1)
        error = np.sqrt(reference.var() / count + means.var() / replicates)
        if error > 1e-9:
            scores[label] = float((means.mean() - reference.mean()) / error)
    return scores


def _record(chain: Chain, variables: list[Variable], count: int) -> Draws:
    draws = {variable: np.zeros((count, *variable.shape)) for variable in variables}
    chain.keep([(variable.name, array, AS_REALS) for variable, array in draws.items()])
    return draws


def _beyond_the_floats(values: NDArray[Any], coordinates: NDArray[Any], unit: bool) -> NDArray[Any]:
    """The log or logit of each value, which tells apart those that round to the same float."""
    at_an_edge = (values <= TINY) | (values > NEAR_ONE if unit else values >= HUGE)
    with np.errstate(divide="ignore"):
        plain = np.log(values) - (np.log1p(-values) if unit else 0)
    return np.where(at_an_edge & (values > 0), coordinates, plain)


def _statistics(
    joint: Joint, draws: Draws, logs: Draws, count: int, tail: float
) -> dict[str, NDArray[Any]]:
    """Ranks, which have moments whatever the tails, of some elements and of each term's density.

    A node that carries its logarithm is ranked by that. A clamp shows only where a shape is
    small, so the parents of such a node are also tested for their share in each `tail`.
    """
    from scipy.stats import rankdata

    raw, parents = {}, []
    shapes = {
        v for d in joint.unknowns if may_reach_an_edge(d) for p in d.parameters for v in p.reads
    }
    for draw in joint.unknowns:
        elements = Site.rows_of(draw).elements.ravel()
        for element in elements[np.linspace(0, len(elements) - 1, _ELEMENTS_A_DRAW).astype(int)]:
            label = joint.program.element_label(draw.variable, element)
            raw[label] = (draws | logs)[draw.variable].reshape(count, -1)[:, element]
            parents += [label] * (draw.variable in shapes)
    for place, term in enumerate(joint.terms):
        rows = evaluate_draws(term.log_density, term.domain, draws, count).reshape(count, -1)
        raw[f"log density {place} ({term.statement.name})"] = np.round(rows.sum(axis=1), 9)
    ranks = {label: rankdata(np.nan_to_num(values)) / count - 0.5 for label, values in raw.items()}
    pairs = list(combinations(ranks, 2))
    return (
        ranks
        | {f"the lower tail of {label}": 1.0 * (ranks[label] < tail - 0.5) for label in parents}
        | {f"the upper tail of {label}": 1.0 * (ranks[label] > 0.5 - tail) for label in parents}
        | {f"the spread of {label}": values**2 for label, values in ranks.items()}
        | {f"{a} with {b}": ranks[a] * ranks[b] for a, b in pairs[:: 1 + len(pairs) // _MOST_PAIRS]}
    )
