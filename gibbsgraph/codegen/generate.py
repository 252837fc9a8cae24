"""From a schedule to a plan, and from a plan's routines to modules."""

from collections.abc import Iterable, Sequence

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.codegen.carrying import choose_carrying
from gibbsgraph.codegen.emitter import Emitter
from gibbsgraph.codegen.function import identifier
from gibbsgraph.codegen.memory import Carrying, Memory, Plan, Routine
from gibbsgraph.codegen.pruning import needed_part, nodes_used
from gibbsgraph.codegen.writers import WRITERS
from gibbsgraph.conjugacy.writing import conditional_text
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.ordering import Group
from gibbsgraph.schedule.updates import Forward, Schedule, SiteUpdate, Update


def generate(
    joint: Joint,
    schedule: Schedule,
    kept: Iterable[Variable] | None = None,
    carrying: Carrying | None = None,
) -> Plan:
    """A plan that has a buffer for every unknown, and computes the `kept` deterministic nodes.

    If `kept` is given, only what those nodes need is run after a sweep.
    """
    plan = Plan(random_scan=schedule.scan == "random", index_base=joint.program.index_base)
    memory = Memory(plan, joint.constants.values, carrying or choose_carrying(joint, schedule))
    wanted = list(kept or ())
    for variable in (*(s.variable for s in (*joint.unknowns, *joint.stored)), *wanted):
        memory.argument(variable)
    for variable in memory.carrying.carried:
        memory.coordinates(variable)
    after = list(schedule.after)
    if groups := [Group((s,)) for s in joint.outputs if s.variable in wanted]:
        after.append(Forward(joint=joint, groups=groups, why="it is only reported"))
    names: set[str] = set()
    plan.sweep = [_routine(update, "update", memory, names) for update in schedule.sweep]
    needed = {variable.name for variable in wanted} | nodes_used(plan, plan.sweep)
    for update in reversed(after):
        if part := update if kept is None else needed_part(update, needed):
            plan.after.insert(0, _routine(part, "report", memory, names))
            needed |= nodes_used(plan, plan.after[:1])
    return plan


def _routine(update: Update, verb: str, memory: Memory, names: set[str]) -> Routine:
    stem = name = f"{verb}_{identifier('_'.join(update.nodes[:4]) or update.kind)}"
    while name in names:
        name = f"{stem}_{len(names)}"
        stem += "_"
    names.add(name)
    code = Emitter(name, memory, verb == "update" and not isinstance(update, Forward))
    code.notes.append(_summary(update))
    WRITERS[type(update)](code, update)
    return code.finish(update.parts)


def _summary(update: Update) -> str:
    if isinstance(update, SiteUpdate) and update.kind in ("direct", "enumeration"):
        return conditional_text(update.joint, update.derivation)
    return f"{', '.join(update.nodes)}: {update.kind}; {update.why}".removeprefix(": ")


def module_source(routines: Sequence[Routine]) -> str:
    imports = sorted({line for routine in routines for line in routine.imports})
    kernels = sorted({kernel for routine in routines for kernel in routine.kernels})
    head = [
        "import math\nfrom math import inf, nan\n\nimport numpy as np\n",
        *imports,
        "from gibbsgraph.native.runtime import external, unpack, update\n",
        *(f"{name} = external({name!r}, {letters!r})" for name, letters in kernels),
    ]
    return "\n\n".join(["\n".join(head) + "\n", *(routine.body for routine in routines)])
