"""One chain: its memory, and its way into the compiled sweep."""

import ctypes
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.codegen.anonymous import anonymous
from gibbsgraph.codegen.generate import module_source
from gibbsgraph.codegen.memory import Argument, Buffer, Plan, Routine
from gibbsgraph.errors import SamplingError
from gibbsgraph.kernels import driver
from gibbsgraph.native.cache import compile_source
from gibbsgraph.native.library import link, native_kernel
from gibbsgraph.native.runtime import UPDATE_LETTERS
from gibbsgraph.running.callbacks import BoundCallback
from gibbsgraph.running.identity import digest, plan_fingerprint

_PADDING = 16  # words, so that two chains never share a cache line
_HEAD = _PADDING + 4 + driver.CONTROL_WORDS
_NO_LEAPS = np.zeros(4, np.int64)
_RunSweeps = ctypes.CFUNCTYPE(ctypes.c_int64, *[ctypes.c_int64] * 12)


def compile_routine(routine: Routine) -> int:
    """The address of a routine's machine code. Each is a module, and is cached, on its own."""
    for name, _ in routine.kernels:
        link(name)
    routine = anonymous(routine)
    return compile_source(module_source([routine]), routine.name, UPDATE_LETTERS).address


class Machine:
    """A plan, and its routines once they are compiled. Chains share it.

    They keep the range of each element of the `watched` nodes. If `leaps` is the place of a buffer,
    that is the table of leaps between modes, and the first routine after the sweep is not a step:
    it computes the density for those leaps, and is compiled only if they are taken.
    """

    def __init__(self, plan: Plan, watched: Sequence[str] = (), leaps: int | None = None) -> None:
        self.plan, self.watched, self.leaps = plan, tuple(watched), leaps
        self._routines = (*plan.sweep, *plan.after[leaps is not None :])
        self.steps = [
            (routine, part) for routine in self._routines for part in range(routine.parts)
        ]
        self.in_sweep = sum(routine.parts for routine in plan.sweep)
        width = sum(math.prod(plan.buffers[plan.nodes[name]].shape) for name in watched)
        self._buffers = [*plan.buffers, Buffer("ranges", (2, width), None)]
        self.starts = np.cumsum([_HEAD, *(math.prod(buffer.shape) for buffer in self._buffers)])
        self.bytes = 8 * int(self.starts[-1] + _PADDING)  # of a chain's memory
        self._compiled: tuple[Any, list[int]] | None = None

    def compile(self) -> tuple[Any, list[int]]:
        """The loop over sweeps, and each step's address. A remote chain needs neither here."""
        if self._compiled is None:
            addresses = []
            for routine in self._routines:
                addresses += [compile_routine(routine)] * routine.parts
            self._compiled = _RunSweeps(native_kernel("run_sweeps").address), addresses
        return self._compiled

    @cached_property
    def density_address(self) -> int:
        return compile_routine(self.plan.after[0])

    @cached_property
    def fingerprint(self) -> str:
        return digest(plan_fingerprint(self.plan, _HEAD), self.watched)

    def buffers_in(self, memory: NDArray[Any]) -> list[NDArray[Any]]:
        return [
            memory[first:last].view(np.int64 if buffer.whole else np.float64).reshape(buffer.shape)
            for buffer, (first, last) in zip(self._buffers, pairwise(self.starts), strict=True)
        ]

    def nodes_in(self, memory: NDArray[Any]) -> dict[str, NDArray[Any]]:
        buffers = self.buffers_in(memory)
        return {name: buffers[place] for name, place in self.plan.nodes.items()}


class Chain:
    """All that changes as a chain runs is in `memory`: stream, control words, state and tuning."""

    def __init__(
        self,
        machine: Machine,
        stream: NDArray[np.uint64],
        start: Mapping[str, NDArray[Any]],
        warmup: int = 0,
        thin: int = 1,
        number: int = 0,
    ) -> None:
        self.machine, self.number, plan = machine, number, machine.plan
        self.memory = np.zeros(machine.bytes // 8)
        self.rng = self.memory[_PADDING : _PADDING + 4].view(np.uint64)
        self.control = self.memory[_PADDING + 4 : _HEAD].view(np.int64)
        self.rng[:] = stream
        self.control[driver.WARMUP], self.control[driver.THIN] = warmup, thin
        # `ranges` has the watched elements' least values and their greatest, node after node, since
        # `watch_from` or else the end of warm-up.
        *self.buffers, self.ranges = machine.buffers_in(self.memory)
        self.watch_from(warmup)
        self.leaps = None if machine.leaps is None else self.buffers[machine.leaps]
        for buffer, view in zip(plan.buffers, self.buffers, strict=True):
            if buffer.initial is not None:
                view[...] = buffer.initial
        self.state = {name: self.buffers[place] for name, place in plan.nodes.items()}
        for name in start.keys() & self.state.keys():
            self.state[name][...] = start[name]
        self._callbacks: list[BoundCallback] = []
        self._frames: list[NDArray[np.int64]] = []
        self.keep([])

    @classmethod
    def restored(cls, machine: Machine, memory: NDArray[Any], number: int) -> "Chain":
        """A chain that goes on from a copy of another's memory."""
        chain = cls(machine, np.zeros(4, np.uint64), {}, number=number)
        chain.memory[:] = memory
        chain.control[driver.STOP] = 0
        return chain

    @cached_property
    def _steps(self) -> NDArray[np.int64]:
        """Pairs of an address and a frame."""
        self._frames = [
            np.array([self._word(argument, part) for argument in routine.arguments], np.int64)
            for routine, part in self.machine.steps
        ]
        pairs = zip(self.machine.compile()[1], self._frames, strict=True)
        return np.array([(address, frame.ctypes.data) for address, frame in pairs], np.int64)

    @cached_property
    def _watched(self) -> NDArray[np.int64]:
        records, (low, high) = [], (row.ctypes.data for row in self.ranges)
        for node in map(self.state.__getitem__, self.machine.watched):
            records.append((node.ctypes.data, node.size, low, high))
            low, high = low + node.nbytes, high + node.nbytes
        return np.array(records, np.int64)

    @property
    def is_leaping(self) -> bool:
        return self.leaps is not None and bool(self.leaps[driver.LEAP_MODES])

    @cached_property
    def _leaping(self) -> NDArray[np.int64]:
        assert self.leaps is not None
        arguments = self.machine.plan.after[0].arguments
        self._density_frame = np.array([self._word(each, 0) for each in arguments], np.int64)
        words = self.memory.ctypes.data, self.leaps.ctypes.data, self.machine.density_address
        return np.array([*words, self._density_frame.ctypes.data], np.int64)

    def watch_from(self, sweep: int) -> None:
        self.control[driver.WATCH_FROM] = sweep

    def _word(self, argument: Argument, part: int) -> int:
        match argument.kind:
            case "size":
                return int(argument.value)
            case "part":
                return int(argument.value[part])
            case "callback":
                self._callbacks.append(BoundCallback(argument.value, self.state, self.rng))
                return self._callbacks[-1].address
            case "constant":
                array = self.machine.plan.constants[argument.value]
            case "buffer":
                array = self.buffers[argument.value]
            case _:
                array = self.rng if argument.kind == "rng" else self.control
        return int(array.ctypes.data)

    def keep(self, records: Sequence[tuple[str, NDArray[Any], int]], first: int = 0) -> None:
        """Where kept draws go: each node's contiguous array, from draw `first` on, and way."""
        self._destinations = [array for _, array, _ in records]
        words = [
            (self.state[name].ctypes.data, self.state[name].size, array.ctypes.data, way)
            for name, array, way in records
        ]
        self._records = np.array(words, np.int64)
        self.control[driver.FIRST_KEPT] = first

    @property
    def sweeps(self) -> int:
        return int(self.control[driver.SWEEP])

    @property
    def kept(self) -> int:
        return int(self.control[driver.KEPT])

    @property
    def tallies(self) -> Counter[str]:
        """How often each event that the user must hear of has come about, by its warning."""
        tallies = self.machine.plan.tallies
        return Counter({tally.text: int(self.buffers[tally.buffer][0]) for tally in tallies})

    def count_from(self, kept: int) -> None:
        """Take over from a chain that had kept this many draws."""
        self.control[driver.KEPT] = kept

    def sweeps_for(self, draws: int) -> int:
        """How many sweeps it will have done when it has kept this many draws."""
        warmup, thin = int(self.control[driver.WARMUP]), int(self.control[driver.THIN])
        taken_over = self.kept - max(0, self.sweeps - warmup) // thin
        return warmup + (draws - taken_over) * thin

    @property
    def stopped(self) -> bool:
        return bool(self.control[driver.STOP])

    def stop(self) -> None:
        """Have `run_to` return after the sweep that it is in. Any thread may call this."""
        self.control[driver.STOP] = 1

    def run_to(self, sweeps: int) -> None:
        """Sweep, without the GIL, until this many are done in all."""
        machine = self.machine
        code = machine.compile()[0](
            self.rng.ctypes.data,
            self.control.ctypes.data,
            self._steps.ctypes.data,
            machine.in_sweep,
            len(machine.steps) - machine.in_sweep,
            machine.plan.random_scan,
            self._records.ctypes.data,
            len(self._records),
            self._watched.ctypes.data,
            len(self._watched),
            (self._leaping if self.is_leaping else _NO_LEAPS).ctypes.data,
            sweeps,
        )
        if code:
            cause = next((each.error for each in self._callbacks if each.error), None)
            raise self._error(code, cause) from cause

    def _error(self, code: int, cause: BaseException | None) -> SamplingError:
        routine = self.machine.steps[self.control[driver.FAILED_STEP]][0]
        failure, base = routine.failures[code - 1], self.machine.plan.index_base
        label = failure.node
        if failure.shape:
            place = np.unravel_index(self.control[driver.FAILED_ELEMENT], failure.shape)
            label += f"[{','.join(str(k + base) for k in place)}]"
        return SamplingError(
            f"Sampling failed at {label} in chain {self.number + base}, sweep {self.sweeps + 1}: "
            f"{failure.text}{f': {cause}' if cause else ''}."
        )
