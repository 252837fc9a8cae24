"""Running chains on an executor, as short tasks that keep nothing on a worker but compiled code.

A task takes a chain's memory and gives it back further on, so one that is lost can be run again.
"""

import hashlib
import pickle
import threading
import time
import uuid
from collections import Counter, OrderedDict
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from typing import Any, NamedTuple

import cloudpickle
from numpy.typing import NDArray

from gibbsgraph.errors import GibbsGraphError, SamplingError, SettingsError
from gibbsgraph.native.cache import platform_fingerprint
from gibbsgraph.running.chain import Chain, Machine
from gibbsgraph.running.identity import code_fingerprint
from gibbsgraph.running.job import Job
from gibbsgraph.running.lane import Lane
from gibbsgraph.running.stores import Arrays

TASK_SECONDS = 0.5
_POLL_SECONDS = 0.05
_BYTES_A_SECOND = 2**23  # a chain with a large state gets longer tasks, to pay for moving it
_BLOCK_BYTES = 2**25
_SMALL_PLAN_BYTES = 2**20  # a larger plan is sent only when a worker lacks it
_MACHINES_KEPT = 4
_ATTEMPTS = 3

_machines: OrderedDict[str, Machine] = OrderedDict()
_machines_lock = threading.Lock()


class _Reply(NamedTuple):
    memory: NDArray[Any]
    sums: Arrays
    block: Arrays
    failure: str | None
    turn: int
    platform: str


class _Parcel(NamedTuple):
    """A pickled plan. cloudpickle also takes a user's update that is a lambda or a closure."""

    key: str
    code: str
    plan: bytes

    @classmethod
    def of(cls, machine: Machine) -> "_Parcel":
        plan = machine.plan
        try:
            pickled = cloudpickle.dumps((plan, machine.watched, machine.leaps))
        except Exception as error:
            raise SettingsError(
                f"An update of your own cannot be sent to the executor ({error}). Let it use "
                "nothing that cannot be pickled, or run without executor=."
            ) from error
        return cls(hashlib.sha256(pickled).hexdigest(), code_fingerprint(plan), pickled)


class _Task:
    """Not a dataclass, which Dask would take apart."""

    def __init__(self, job: Job, lane: Lane, parcel: _Parcel, with_plan: bool) -> None:
        self.name = uuid.uuid4().hex  # or Dask would take equal tasks for one
        self.key, self.code, self.plan = parcel.key, parcel.code, parcel.plan if with_plan else None
        self.kept, self.rows = job.manifest.kept, job.draws - lane.kept
        self.number, self.memory, self.sums = lane.chain.number, lane.chain.memory, lane.sums
        self.last, self.turn = lane.last, lane.turn

    def __dask_tokenize__(self) -> str:
        return self.name


def _machine(task: _Task) -> Machine | None:
    with _machines_lock:
        if task.key not in _machines:
            if task.plan is None:
                return None
            plan, watched, leaps = pickle.loads(task.plan)
            if code_fingerprint(plan) != task.code:
                raise SettingsError(
                    "A worker has another version of gibbsgraph, so it cannot run this sampler. "
                    "Install the same version on every machine."
                )
            _machines[task.key] = Machine(plan, watched, leaps)
        _machines.move_to_end(task.key)
        machine = _machines[task.key]
        if len(_machines) > _MACHINES_KEPT:
            _machines.popitem(last=False)
    machine.compile()
    return machine


def run_chain(task: _Task) -> _Reply | None:
    """On a worker, which may share the task's arrays. None asks for the plan."""
    if (machine := _machine(task)) is None:
        return None
    sums = {name: array.copy() for name, array in task.sums.items()}
    lane = Lane(Chain.restored(machine, task.memory, task.number), sums, task.last)
    lane.turn, first = task.turn, lane.kept
    rows = min(task.rows, task.kept.rows_within(_BLOCK_BYTES))
    lane.aim(block := task.kept.block(rows))
    size = task.memory.nbytes + sum(array.nbytes for array in sums.values())
    end = time.perf_counter() + max(TASK_SECONDS, size / _BYTES_A_SECOND)
    while True:
        lane.take_turn(first + rows)
        if lane.done or lane.kept == first + rows or time.perf_counter() > end:
            break
    made = {name: array[: lane.kept - first] for name, array in block.items()}
    return _Reply(lane.chain.memory, sums, made, lane.failure, lane.turn, platform_fingerprint())


class _Dispatcher:
    def __init__(self, executor: Executor, jobs: Sequence[Job]) -> None:
        self._executor = executor
        self.running: dict[Future[_Reply | None], tuple[Job, Lane]] = {}
        self._parcels = {job: _Parcel.of(job.lanes[0].chain.machine) for job in jobs if job.lanes}
        self._losses: Counter[Lane] = Counter()

    def send(self, job: Job, lane: Lane, with_plan: bool) -> None:
        if lane.done:
            return
        parcel = self._parcels[job]
        task = _Task(job, lane, parcel, with_plan or len(parcel.plan) <= _SMALL_PLAN_BYTES)
        try:
            self.running[self._executor.submit(run_chain, task)] = job, lane
        except Exception as error:
            job.abort(_failure(job, lane, error))

    def receive(self, future: Future[_Reply | None]) -> None:
        job, lane = self.running.pop(future)
        try:
            reply = future.result()
        except Exception as error:
            self._losses[lane] += 1
            hopeless = isinstance(error, GibbsGraphError | BrokenExecutor)
            if hopeless or self._losses[lane] >= _ATTEMPTS:
                job.abort(_failure(job, lane, error))
            self.send(job, lane, True)
            return
        if reply is not None and not lane.chain.stopped:
            self._losses[lane] = 0
            lane.chain.memory[:] = reply.memory
            lane.sums, lane.failure, lane.turn = reply.sums, reply.failure, reply.turn
            job.accept(lane, reply.block, reply.platform)
        self.send(job, lane, reply is None)


def _failure(job: Job, lane: Lane, error: BaseException) -> SamplingError:
    number = lane.chain.number + job.manifest.description.index_base
    cause = str(error) if isinstance(error, GibbsGraphError) else repr(error)
    failure = SamplingError(
        f"The executor could not run chain {number}, after sweep {lane.sweeps}: {cause}"
    )
    failure.__cause__ = error
    return failure


def run_on_executor(jobs: Sequence[Job], executor: Executor, attend: Callable[[], None]) -> None:
    """Meanwhile this thread calls `attend`, which may raise to stop the run."""
    dispatcher = _Dispatcher(executor, jobs)
    try:
        for job in jobs:
            for lane in job.lanes:
                dispatcher.send(job, lane, True)
        while dispatcher.running:
            wait(dispatcher.running, _POLL_SECONDS, FIRST_COMPLETED)
            attend()
            for future in [future for future in dispatcher.running if future.done()]:
                dispatcher.receive(future)
    finally:
        for future in dispatcher.running:
            future.cancel()
