"""Code that computes the joint log density at the present state."""

from dataclasses import dataclass

from gibbsgraph.algebra import build
from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.codegen.draws import write_groups
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.codegen.recursions import whole_term
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.recursion import stored_groups
from gibbsgraph.schedule.updates import Update


@dataclass(frozen=True, eq=False, kw_only=True)
class LogDensity(Update):
    """Brings the recursions up to date, and writes the density to the first element of `result`."""

    kind = "log density"
    joint: Joint
    result: Variable

    @property
    def nodes(self) -> tuple[str, ...]:
        return ()


def write_log_density(code: Emitter, update: LogDensity) -> None:
    write_groups(code, stored_groups(update.joint))
    total = code.real(build.add(*map(whole_term, update.joint.terms)))
    code.line(f"{code.pointer(update.result)}[0] = {bare(total)}")
