"""A whole run: start or resume the chains, and sweep them here or on an executor."""

import time
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gibbsgraph.errors import GibbsGraphError, StartError
from gibbsgraph.graph.joint import Joint
from gibbsgraph.ir.statements import Draw
from gibbsgraph.kernels.driver import SURVEYED
from gibbsgraph.limits import limited_nesting
from gibbsgraph.native.interrupts import deferred_interrupt
from gibbsgraph.running.chain import Chain, Machine
from gibbsgraph.running.checkpoint import Checkpoint
from gibbsgraph.running.identity import model_identity, starts_identity
from gibbsgraph.running.inits import Given, given_starts
from gibbsgraph.running.job import Job
from gibbsgraph.running.lane import Lane
from gibbsgraph.running.modes.launching import TAKING_OVER, Launcher
from gibbsgraph.running.modes.leaps import build_machine
from gibbsgraph.running.modes.state import StateReader
from gibbsgraph.running.modes.survey import ONE_MODE, Survey
from gibbsgraph.running.monitors import choose_kept, describe_nodes, moments_note, monitor_names
from gibbsgraph.running.progress import progress_bar
from gibbsgraph.running.remote import run_on_executor
from gibbsgraph.running.room import require_memory
from gibbsgraph.running.saved import Manifest, SavedChain
from gibbsgraph.running.settings import Settings
from gibbsgraph.running.starts.starting import Starter
from gibbsgraph.running.stores import Kept
from gibbsgraph.running.threads import run_on_threads
from gibbsgraph.running.trace import NodeInfo, Trace
from gibbsgraph.schedule.draft import Options
from gibbsgraph.schedule.updates import Schedule

_RETUNED = (
    "The checkpoint was made with other generated code, as by another release. Its draws are kept; "
    "the chains went on from their nodes' values, after a new warm-up that is not kept. The run is "
    "valid, but not bit for bit what an unbroken run gives."
)


class Runner:
    """Prepares runs of one scheduled model, as often as it is asked to."""

    def __init__(self, joint: Joint, schedule: Schedule, options: Options) -> None:
        self.joint, self.schedule, self._options = joint, schedule, options
        self._starter = Starter(schedule.joint)
        self._machines: dict[Kept, Machine] = {}

    def machine(self, kept: Kept) -> Machine:
        if kept not in self._machines:
            variables = self.joint.program.variables
            wanted = [variables[column.name] for column in (*kept.draws, *kept.moments)]
            self._machines[kept] = build_machine(self.joint, self._reader, wanted)
        return self._machines[kept]

    @cached_property
    def _nodes(self) -> dict[str, NodeInfo]:
        return describe_nodes(self.joint)

    @cached_property
    def _reader(self) -> StateReader:
        return StateReader(self.schedule, self._nodes)

    @limited_nesting()
    def prepare(self, settings: Settings, folder: Path | None = None, promised: int = 0) -> Job:
        """The caller must close the job. Other jobs have been `promised` some bytes of memory."""
        names = monitor_names(self.joint, settings.monitor)
        starts = given_starts(self.joint, settings.init, settings.chains)
        identity = self._identity(settings, names, starts) if folder else {}
        checkpoint = Checkpoint(folder, identity) if folder else None
        try:
            manifest = self._manifest(settings, names, identity, checkpoint)
            settings = replace(settings, seed=manifest.description.settings["seed"])
            saved, kept = checkpoint.chains if checkpoint else {}, manifest.kept
            # A checkpoint takes a copy of each chain, and needs no room for the draws.
            working = self.machine(kept).bytes + 4 * sum(column.bytes for column in kept.moments)
            working *= settings.chains * (2 if checkpoint else 1)
            require_memory(
                kept, 0 if folder else settings.chains * settings.draws, working, promised
            )
            launcher = Launcher(self._reader, self.machine(kept), self._starter, settings, starts)
            chains = [self._lane(launcher, kept, k, saved.get(k)) for k in range(settings.chains)]
            if settings.executor is None and any(isinstance(chain, Lane) for chain in chains):
                self.machine(kept).compile()
            return Job(manifest, settings.draws, chains, checkpoint, Survey(launcher))
        except BaseException:
            if checkpoint:
                checkpoint.close()
            raise

    def _identity(
        self, settings: Settings, names: list[str] | None, starts: list[Given]
    ) -> dict[str, Any]:
        options = self._options
        chosen = {
            "warmup": settings.warmup,
            "chains": settings.chains,
            "thin": settings.thin,
            "seed": settings.seed,
            "monitor": names and sorted(names),
            "scan": options.scan,
            "optimize": bool(options.optimize),
            "blocks": [list(block) for block in options.blocks],
            "updates": {name: _name_of(update) for name, update in options.updates.items()},
        }
        identity = model_identity(self.joint.program)
        return {**identity, "settings": chosen, "starts": starts_identity(starts)}

    def _manifest(
        self,
        settings: Settings,
        names: list[str] | None,
        identity: Mapping[str, Any],
        checkpoint: Checkpoint | None,
    ) -> Manifest:
        """A checkpoint settles the seed and what is kept."""
        program, nodes = self.joint.program, dict(self._nodes)
        if checkpoint and checkpoint.manifest:
            identity, kept = checkpoint.manifest.identity, checkpoint.manifest.kept
            seed = identity["settings"]["seed"]
        else:
            seed = settings.seed
            seed = int(np.random.default_rng().integers(2**53)) if seed is None else seed
            identity = {**identity, "settings": identity.get("settings", {}) | {"seed": seed}}
            kept = choose_kept(self.joint, nodes, names, settings.chains * settings.draws)
        observed = {
            s.name: s.variable.values
            for s in program.statements
            if isinstance(s, Draw)
            and s.variable.values is not None
            and not np.isnan(s.variable.values).all()
        }
        description = Trace(
            {},
            nodes,
            observed,
            program.coords,
            program.index_base,
            settings={
                "warmup": settings.warmup,
                "thin": settings.thin,
                "seed": seed,
                "watched": True,
            },
            notes=[*self.schedule.warnings, *moments_note(kept)],
        )
        return Manifest(dict(identity), kept, description)

    def _lane(
        self, launcher: Launcher, kept: Kept, number: int, saved: SavedChain | None
    ) -> Lane | SavedChain:
        machine, settings, given = launcher.machine, launcher.settings, launcher.givens[number]
        if saved is None:
            chain = launcher.start(given, number)
            return Lane(chain, kept.new_sums(), chain.sweeps_for(settings.draws))
        same_code = saved.plan == machine.fingerprint
        if saved.kept >= settings.draws or (saved.failure and same_code):
            return saved
        if same_code:
            chain = Chain.restored(machine, saved.memory, number)
        else:
            try:
                chain = launcher.start(self._values_of(saved), number, TAKING_OVER, saved.kept)
            except StartError:  # the old sweep had integrated out a node, whose value is stale
                chain = launcher.start(given, number, TAKING_OVER, saved.kept)
            chain.count_from(saved.kept)
            chain.control[SURVEYED] = ONE_MODE  # it goes on where it was
        lane = Lane(chain, saved.sums, chain.sweeps_for(settings.draws))
        lane.notes = saved.notes if same_code else [*dict.fromkeys([*saved.notes, _RETUNED])]
        lane.earlier_tallies = saved.tallies - chain.tallies
        lane.platform = saved.platform if same_code else ""
        return lane

    def _values_of(self, saved: SavedChain) -> Given:
        names = {draw.name for draw in self.joint.unknowns} & saved.nodes.keys()
        values = {n: np.where(np.isinf(saved.nodes[n]), np.nan, saved.nodes[n]) for n in names}
        return given_starts(self.joint, values, 1)[0]


def _name_of(update: Any) -> str:
    if isinstance(update, str):
        return update
    return str(getattr(update, "__name__", getattr(update, "name", type(update).__name__)))


@dataclass(frozen=True)
class Outcome:
    """A job's `count` draws a chain, and the error that ended it, if one did."""

    trace: Trace
    count: int
    error: GibbsGraphError | None


def run_jobs(
    jobs: Sequence[Job], cores: int, executor: Executor | None, progress: bool
) -> tuple[list[Outcome], bool]:
    """Run them together, save them and close them. Also tells whether Ctrl-C was pressed."""
    lanes = [lane for job in jobs for lane in job.lanes]
    began, interrupted = time.perf_counter(), False
    with deferred_interrupt() as interrupt:
        try:
            with progress_bar(sum(lane.last for lane in lanes), progress) as report:

                def attend() -> None:
                    interrupt.raise_if_pending()
                    for job in jobs:
                        job.save()
                    report(sum(lane.sweeps for lane in lanes))

                def sweep() -> None:
                    if executor is None:
                        run_on_threads(jobs, cores, attend)
                    else:
                        run_on_executor(jobs, executor, attend)

                try:
                    with limited_nesting():
                        if [job for job in jobs if job.pause_for_survey()]:
                            sweep()
                            for job in jobs:
                                job.survey(interrupt.raise_if_pending)
                        sweep()
                        for job in jobs:
                            job.review(interrupt.raise_if_pending)
                except KeyboardInterrupt:
                    interrupted, interrupt.pending = True, False
                finally:
                    for job in jobs:
                        job.save(last=True)
            seconds = time.perf_counter() - began
            outcomes = [Outcome(job.trace(seconds), job.count, job.error) for job in jobs]
        finally:
            for job in jobs:
                job.close()
        interrupted, interrupt.pending = interrupted or interrupt.pending, False
    return outcomes, interrupted
