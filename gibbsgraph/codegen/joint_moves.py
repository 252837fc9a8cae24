"""Code for joint moves: one log density, with its gradient, in a loop that a kernel steers."""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.derivatives import Flow, pull_back
from gibbsgraph.algebra.evaluate import shape_of
from gibbsgraph.algebra.nodes import (
    MINUS_INFINITY,
    ONE,
    ZERO,
    Const,
    Expr,
    Index,
    Ref,
    Symbol,
    Variable,
    table,
)
from gibbsgraph.algebra.rewrite import substitute
from gibbsgraph.codegen.draws import write_groups, written_by
from gibbsgraph.codegen.edge_steps import at_positions
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.codegen.staging import Stage, Stages, write_stages
from gibbsgraph.kernels import coordinates
from gibbsgraph.schedule.joint_updates import Hamiltonian, JointMove, Member, Rows

_EVALUATIONS = 1.5  # too few for the emitter's own tables, since the stages do that job
_MOST_STAGES = 20  # each is a loop or two to compile


class _Writer:
    def __init__(self, code: Emitter, move: JointMove) -> None:
        self.code, self.move = code, move
        members = move.members
        self.states = [*(m.draw.variable for m in members), *written_by(move.recursions)]
        self.stages = Stages(self.states, _MOST_STAGES)
        self.firsts = dict(zip(members, np.cumsum([0, *(m.size for m in members)]), strict=False))
        self.carried = {
            m: code.forms.units[m.draw.variable]
            for m in members
            if m.draw.variable in code.forms.units and not m.effect
        }
        seen = [at_positions(m, self.carried[m]) if m in self.carried else m for m in members]
        self.point, self.work = code.pointer(_point(seen)), code.pointer(move.work)
        elements = table("element", np.concatenate([member.elements for member in members]))
        self.elements = code.pointer(elements, True)
        self._adjoints: dict[Variable, Variable] = {}
        self._locals: dict[Ref, str] = {}
        self._parameters = {
            m: [code.scratch(hint, 1 if m.serial else m.size) for hint in ("precision", "mean")]
            for m in members
            if m.effect
        }

    def write(self) -> None:
        code, move = self.code, self.move
        rows, tests = (
            [
                (indices, self.stages.cut(code.forms.careful(expr), indices))
                for indices, expr in some
            ]
            for some in (move.densities, move.conditions)
        )
        with code.verbatim():
            write_stages(code, self.stages.before)
        for member in self.carried:
            code.line(self._on_coordinates("read_positions", member, member.draw.variable))
        written = [*self.states, *Stages.buffers(self.stages.during)]
        code.line(code.call("start_move", self.point))
        with code.block(
            f"while {self.point}[{coordinates.RUNNING}] != 0.0:", _EVALUATIONS, writes=written
        ):
            for member in move.members:
                self._place(member)
            write_groups(code, move.recursions)
            self.total = code.let("log_density", "0.0")
            with ExitStack() as stack:
                if move.supports:
                    self._require(move.supports)
                    stack.enter_context(code.block(f"if {self.total} == 0.0:", conditional=True))
                stack.enter_context(code.verbatim())
                write_stages(code, self.stages.during)
                self._require(tests)
                for indices, value in rows:
                    self._add(indices, value)
            with code.verbatim():
                self._step()
        for member in move.members:
            code.line(self._kernel("place_kept", member, self._placed(member)))
            if member in self.carried:
                code.line(self._on_coordinates("place_coordinates", member, member.draw.variable))
        with code.block(f"if {code.sweep} < {code.warmup}:", conditional=True):
            code.line(code.call("watch_for_runaway", self.point, self.work))
        code.changed(*self.states)
        write_groups(code, move.recursions)

    def _step(self) -> None:
        code, move = self.code, self.move
        first, last = (code.rng, self.point, self.work), (self.total, code.sweep, code.warmup)
        if not isinstance(move, Hamiltonian):
            code.line(code.call("directions_step", *first, *last))
            return
        for stage in reversed(self.stages.during):
            self._pull_stage(stage)
        for member in reversed(move.members):
            self._collect(member)
        layout = code.pointer(table("layout", move.layout), True)
        code.line(code.call("hamiltonian_step", *first, layout, *last))

    def _kernel(self, name: str, member: Member, array: Variable, row: str | None = None) -> str:
        """A call on all of a member's scalars, or on one row's."""
        code = self.code
        first, count = code.size(int(self.firsts[member]), "first"), code.size(member.size)
        if row is not None:
            first, count = f"{first} + {row}", "1"
        more = self._parameters[member] if name.endswith("effects") else []
        arrays = self.point, code.pointer(array), self.elements
        return code.call(name, *arrays, first, count, *map(code.pointer, more))

    def _placed(self, member: Member) -> Variable:
        """The array that the move's kernels write: the node, or the coordinates that it carries."""
        variable = member.draw.variable
        return self.code.memory.coordinates(variable) if member in self.carried else variable

    def _on_coordinates(self, name: str, member: Member, array: Variable) -> str:
        code = self.code
        arrays = code.pointer(array), code.pointer(self._placed(member)), self.elements
        first, count = code.size(int(self.firsts[member]), "first"), code.size(member.size)
        return code.call(name, *arrays, first, count, str(int(self.carried[member])))

    def _place(self, member: Member) -> None:
        code, draw = self.code, member.draw
        if not member.effect:
            code.line(self._kernel("place_scalars", member, self._placed(member)))
            if member in self.carried:
                jacobian = self._on_coordinates("place_coordinates", member, draw.variable)
                code.line(f"{self.point}[{coordinates.EXTRA}] += {jacobian}")
            return
        row = build.flat_position(draw.domain, shape_of(draw.domain))
        with code.loops(draw.domain, [draw.variable] * member.serial):
            for array, value in zip(self._parameters[member], draw.parameters[::-1], strict=True):
                place = Ref(array, (ZERO if member.serial else row,))
                code.line(f"{code.element(place)} = {bare(code.real(value))}")
            if member.serial:
                code.line(self._kernel("place_effects", member, draw.variable, code.whole(row)))
        if not member.serial:
            code.line(self._kernel("place_effects", member, draw.variable))
        code.changed(draw.variable)

    def _collect(self, member: Member) -> None:
        code, draw = self.code, member.draw
        adjoint = self._adjoint(draw.variable)
        if not member.effect:
            if member in self.carried:
                code.line(self._on_coordinates("pull_coordinates", member, adjoint))
            code.line(self._kernel("collect_scalars", member, adjoint))
            return
        if not member.serial:
            code.line(self._kernel("collect_effects", member, adjoint))
        turns = tuple(index.copy() for index in draw.domain)
        backwards = {
            index: index.extent - 1 - turn if member.serial else turn
            for index, turn in zip(draw.domain, turns, strict=True)
        }
        row = build.flat_position(list(backwards.values()), shape_of(turns))
        seeds = [Symbol("by_precision"), Symbol("by_mean")]
        flows = [
            self._flow(substitute(value, backwards), seed)
            for value, seed in zip(draw.parameters[::-1], seeds, strict=True)
        ]
        self._open_locals([] if member.serial else flows)
        with code.loops(turns):
            if member.serial:
                code.line(self._kernel("collect_effects", member, adjoint, code.whole(row)))
            for array, seed, flow in zip(self._parameters[member], seeds, flows, strict=True):
                if any(flow.targets()):
                    place = Ref(array, (ZERO if member.serial else row,))
                    code.bind(seed, code.let(seed.name, code.element(place)))
                    self._spread(flow)
        self._close_locals()

    def _require(self, tests: Iterable[Rows]) -> None:
        for indices, test in tests:
            with self.code.loops(indices):
                penalty = self.code.real(build.where(test, 0, MINUS_INFINITY))
                self.code.line(f"{self.total} += {bare(penalty)}")

    def _add(self, indices: tuple[Index, ...], value: Expr) -> None:
        flow = self._flow(value, ONE) if isinstance(self.move, Hamiltonian) else Flow()
        self._open_locals([flow])
        with self.code.loops(indices):
            self.code.line(f"{self.total} += {bare(self.code.real(value))}")
            self._spread(flow)
        self._close_locals()

    def _pull_stage(self, stage: Stage) -> None:
        code, seed = self.code, Symbol("by_argument")
        if stage.buffer not in self._adjoints:  # only a condition reads it
            return
        flow = self._flow(stage.body, seed)
        self._open_locals([flow])
        with code.loops(stage.indices):
            place = code.element(Ref(self._adjoint(stage.buffer), stage.indices))
            code.bind(seed, code.let(seed.name, place))
            code.line(f"{place} = 0.0")
            with code.when(build.truth(seed) if stage.guarded or stage.count else ONE):
                self._spread(flow)
        self._close_locals()

    def _flow(self, expr: Expr, seed: Expr) -> Flow:
        return pull_back(expr, seed, self.stages.moves, self.stages.chains)

    def _adjoint(self, variable: Variable) -> Variable:
        if variable not in self._adjoints:
            self._adjoints[variable] = self.code.scratch(f"by_{variable.name}", *variable.shape)
        return self._adjoints[variable]

    def _open_locals(self, flows: Sequence[Flow]) -> None:
        """Sums into a fixed element stay in a register, so that their loop can be vectorised."""
        for target in dict.fromkeys(target for flow in flows for target in flow.targets()):
            places = zip(target.args, target.variable.shape, strict=True)
            if all(isinstance(arg, Const) and 0 <= arg.value < extent for arg, extent in places):
                self._locals[target] = self.code.let(f"sum_{target.variable.name}", "0.0")

    def _close_locals(self) -> None:
        for target, name in self._locals.items():
            self.code.line(f"{self._slot(target)} += {name}")
        self._locals = {}

    def _slot(self, target: Ref) -> str:
        return f"{self.code.pointer(self._adjoint(target.variable))}[{self.code.offset(target)}]"

    def _spread(self, flow: Flow) -> None:
        code = self.code
        code.expect(*flow.amounts.values())
        amounts = [bare(code.real(amount)) for amount in flow.amounts.values()]
        for target, amount in zip(flow.amounts, amounts, strict=True):
            code.line(f"{self._locals.get(target) or self._slot(target)} += {amount}")
        for test, inner in flow.branches:
            with code.when(test):
                self._spread(inner)
        for node, inner in flow.loops:
            ragged = node.count is not Const(node.index.extent)
            with code.loop(node.index, bare(code.whole(node.count)) if ragged else None):
                self._spread(inner)


def _point(members: Sequence[Member]) -> Variable:
    sections = np.zeros((coordinates.SECTIONS, sum(member.size for member in members)))
    sections[coordinates.LOWER] = np.concatenate([member.lower for member in members])
    sections[coordinates.UPPER] = np.concatenate([member.upper for member in members])
    sections[coordinates.BEND] = np.repeat([m.bends for m in members], [m.size for m in members])
    values = np.concatenate([np.zeros(coordinates.HEADER), sections.ravel()])
    values[coordinates.SIZE] = sections.shape[1]
    return Variable("point", values.shape, values, "scratch")


def write_joint_move(code: Emitter, move: JointMove) -> None:
    _Writer(code, move).write()
