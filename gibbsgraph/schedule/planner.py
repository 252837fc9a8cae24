"""Planning a sweep."""

from collections.abc import Iterator, Sequence

from gibbsgraph.algebra.nodes import INFINITY, MINUS_INFINITY
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.ordering import Group
from gibbsgraph.graph.recursion import split_uninformed, stored_groups
from gibbsgraph.ir.statements import Define, Draw
from gibbsgraph.limits import limited_nesting
from gibbsgraph.schedule.draft import Draft, Options
from gibbsgraph.schedule.floors import floor_spreads
from gibbsgraph.schedule.gaps import gap_warnings
from gibbsgraph.schedule.passes import PASSES
from gibbsgraph.schedule.propriety import improper, require_informed
from gibbsgraph.schedule.requests import apply_requests, check_options, require_blocks_taken
from gibbsgraph.schedule.updates import Forward, Schedule, SiteUpdate


@limited_nesting()
def plan(joint: Joint, options: Options) -> Schedule:
    check_options(joint, options)
    core, uninformed = swept_part(joint, options)
    schedule = plan_sweep(core, core.unknowns, options)
    if uninformed:
        why = "nothing observed depends on it, so it is drawn outside the chain"
        schedule.after.append(Forward(joint=joint, groups=uninformed, why=why))
    return schedule


def swept_part(joint: Joint, options: Options) -> tuple[Joint, list[Group]]:
    """The part of the model that the chain runs over, and the groups that follow each sweep."""
    core, uninformed = split_uninformed(joint)
    require_informed(joint, core)
    named = {*options.updates, *(name for block in options.blocks for name in block)}
    if not options.optimize or any(s.name in named for g in uninformed for s in g.statements):
        return joint, _unread_definitions(joint)
    return core, uninformed


def run_passes(draft: Draft) -> Iterator[Draft]:
    """The draft, as it stands after each pass."""
    floor_spreads(draft)
    apply_requests(draft)
    for run_pass in PASSES:
        run_pass(draft)
        yield draft


def plan_sweep(joint: Joint, draws: Sequence[Draw], options: Options) -> Schedule:
    """A sweep over these draws, given the joint density's other unknowns."""
    *_, draft = run_passes(Draft(joint, options, list(draws), warnings=gap_warnings(joint)))
    require_blocks_taken(draft)
    for draw in list(draft.open):
        draft.claim([draw], _checked(draft.plain(draw)))
    return Schedule(joint, draft.sweep(), draft.redraws(), options.scan, draft.warnings)


def _unread_definitions(joint: Joint) -> list[Group]:
    """The stored definitions that a sweep does not keep up to date."""
    kept = {statement for group in stored_groups(joint) for statement in group.statements}
    return [
        group
        for group in joint.groups
        if all(isinstance(s, Define) and s not in kept for s in group.statements)
    ]


def _checked(update: SiteUpdate) -> SiteUpdate:
    kernel = update.derivation.kernel
    if kernel and kernel.within() and (kernel.lower is MINUS_INFINITY or kernel.upper is INFINITY):
        raise improper(repr(kernel.site.name))
    return update
