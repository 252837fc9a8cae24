"""The density-ratio test of the optimiser's passes that replace terms of the joint density.

The new terms, times the conditional of whatever was integrated out, must be the old terms times a
constant.
"""

from collections.abc import Iterator, Sequence

from gibbsgraph.algebra.nodes import Array
from gibbsgraph.distributions.catalogue import family_named
from gibbsgraph.graph.joint import Joint
from gibbsgraph.inspection.declared import Rows, State, declared_rows, height, worst_gap
from gibbsgraph.schedule.draft import Draft, Options
from gibbsgraph.schedule.planner import run_passes, swept_part
from gibbsgraph.schedule.rewriting import written_out
from gibbsgraph.schedule.updates import SiteUpdate


def rewrite_errors(
    joint: Joint, options: Options, states: Sequence[State]
) -> Iterator[tuple[str, float]]:
    """For each pass that rewrites terms: their nodes, and the worst relative gap.

    Terms with auxiliary variables are left to the joint-distribution test, since they leave out
    the density of those variables.
    """
    before, _ = swept_part(joint, options)
    redrawn = 0
    for draft in run_passes(Draft(before, options, list(before.unknowns))):
        old = [term for term in before.terms if term not in draft.joint.terms]
        new = [term for term in draft.joint.terms if term not in before.terms]
        redraws, before, redrawn = draft.after[redrawn:], draft.joint, len(draft.after)
        if not old or any(v.role == "scratch" for term in (*old, *new) for v in term.reads):
            continue
        exact = [declared_rows(t) if t in joint.terms else (t.domain, t.log_density) for t in old]
        rewritten = [(term.domain, term.log_density) for term in new]
        rewritten += map(_conditional, redraws)
        pairs = [(height(exact, state), height(rewritten, state)) for state in states]
        yield ", ".join(dict.fromkeys(repr(term.statement.name) for term in old)), worst_gap(pairs)


def _conditional(update: SiteUpdate) -> Rows:
    """The normalised log density from which a redraw takes its rows."""
    site, match, totals = update.derivation.site, update.derivation.match, update.derivation.totals
    assert match is not None
    own = site.draw.family
    family = own if match.family == own.name else family_named(match.family)
    parameters = [written_out(match.parameters[name], totals) for name in family.parameters]
    density = family.log_density(
        Array(site.block, site.cell) if site.block else site.cell, parameters
    )
    if match.truncated:
        ends = (written_out(end, totals) for end in (match.lower, match.upper))
        density -= family.log_mass(parameters, *ends)
    return site.domain, density
