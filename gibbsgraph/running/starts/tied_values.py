"""Starting values for discrete nodes that few combinations suit, by one exact joint draw."""

from contextlib import suppress
from functools import cached_property

import numpy as np

from gibbsgraph.codegen.generate import generate
from gibbsgraph.errors import SamplingError
from gibbsgraph.graph.joint import Joint
from gibbsgraph.ir.statements import Draw
from gibbsgraph.kernels.stream import new_stream
from gibbsgraph.running.chain import Chain, Machine
from gibbsgraph.running.starts.trial import Trial
from gibbsgraph.schedule.cells import Cells
from gibbsgraph.schedule.discrete import coupled_draws, exact_update
from gibbsgraph.schedule.tables import Unsuited
from gibbsgraph.schedule.updates import Schedule


class TiedValues:
    """Calling it redraws each group of coupled discrete nodes that has an impossible row."""

    def __init__(self, joint: Joint) -> None:
        self._joint = joint
        self._machines: dict[Draw, Machine | None] = {}

    @cached_property
    def _groups(self) -> list[list[Draw]]:
        return coupled_draws(self._joint, self._joint.unknowns)

    def __call__(self, trial: Trial, rng: np.random.Generator) -> None:
        if not self._groups or not trial.in_range():
            return
        faulty = {
            v for term, each in trial.faults().items() if each.count.any() for v in term.reads
        }
        for group in self._groups:
            variables = {draw.variable for draw in group}
            free = all(np.isnan(trial.kept(draw)).all() for draw in group)
            if free and variables & faulty and (machine := self._machine(group)):
                stream = new_stream(np.random.SeedSequence(int(rng.integers(2**62))))
                chain = Chain(machine, stream, {v.name: held for v, held in trial.state.items()})
                with suppress(SamplingError):  # the other nodes' values leave them no state
                    chain.run_to(1)
                    trial.state.update({v: chain.state[v.name].copy() for v in variables})
                    trial.refresh()

    def _machine(self, group: list[Draw]) -> Machine | None:
        if group[0] not in self._machines:
            self._machines[group[0]] = None
            with suppress(Unsuited):
                schedule = Schedule(self._joint, [exact_update(Cells(self._joint, group))])
                self._machines[group[0]] = Machine(generate(self._joint, schedule))
        return self._machines[group[0]]
