"""One run under way: its chains, where their draws go, and when they are saved."""

import math
import time
from collections import deque
from collections.abc import Sequence

from gibbsgraph.errors import FileError, GibbsGraphError, SamplingError
from gibbsgraph.native.cache import platform_fingerprint
from gibbsgraph.running.chain import Chain
from gibbsgraph.running.checkpoint import Checkpoint, reporting
from gibbsgraph.running.gathering import gather
from gibbsgraph.running.lane import Lane
from gibbsgraph.running.modes.review import review
from gibbsgraph.running.modes.state import Attend
from gibbsgraph.running.modes.survey import Survey
from gibbsgraph.running.saved import Manifest, SavedChain
from gibbsgraph.running.stores import Arrays, DrawArrays, DrawFile
from gibbsgraph.running.trace import Trace

SAVE_SECONDS = 3.0
SAVING_SHARE = 0.02  # of the processor's time; a large state is saved less often

_OTHER_PLATFORM = (
    "The run went on with another kind of processor, or other versions of LLVM or numpy. It is "
    "valid, but may not be bit for bit what an unbroken run gives."
)


class Job:
    """Its chains are lanes, or saved chains that have nothing left to do."""

    def __init__(
        self,
        manifest: Manifest,
        draws: int,
        chains: Sequence[Lane | SavedChain],
        checkpoint: Checkpoint | None,
        survey: Survey,
    ) -> None:
        self._survey = survey
        self.manifest, self.draws, self.chains = manifest, draws, chains
        self.lanes = [chain for chain in chains if isinstance(chain, Lane)]
        self._checkpoint, self._saving = checkpoint, True
        self._store = (
            checkpoint.begin(manifest, draws)
            if checkpoint
            else DrawArrays(manifest.kept, len(chains), draws)
        )
        self._stored = [chain.kept for chain in chains]
        self._error: GibbsGraphError | None = None
        self._unsaved: set[Lane] = set()  # never one that is in mid-turn
        self._due = dict.fromkeys(self.lanes, time.monotonic() + SAVE_SECONDS)
        self._waiting: deque[tuple[Lane, SavedChain]] = deque()
        self._stop_at_failure()

    @property
    def memory_bytes(self) -> int:
        """What its draws will take."""
        return (
            0 if self._checkpoint else self.draws * len(self.chains) * self.manifest.kept.draw_bytes
        )

    def take_turn(self, lane: Lane) -> None:
        """On this thread. Each lane may be on a thread of its own."""
        self._unsaved.discard(lane)
        block, rows = self._store.room(lane.chain.number, lane.kept)
        lane.aim(block)
        lane.take_turn(lane.kept + rows)
        self.accept(lane, block, platform_fingerprint())

    def accept(self, lane: Lane, block: Arrays, platform: str) -> None:
        """Store the draws of the turn that a lane has just had."""
        number = lane.chain.number
        first = self._stored[number]
        if lane.platform not in ("", platform) and _OTHER_PLATFORM not in lane.notes:
            lane.notes.append(_OTHER_PLATFORM)
        lane.platform = platform
        self._unsaved.discard(lane)
        if self._checkpoint is None:
            self._store.write(number, first, block, lane.kept - first)
        else:
            try:
                with reporting(self._checkpoint.folder):
                    self._store.write(number, first, block, lane.kept - first)
            except FileError as error:
                self.abort(error)
                return
            if time.monotonic() >= self._due[lane]:
                self._queue(lane)
            else:
                self._unsaved.add(lane)
        self._stored[number] = lane.kept
        if lane.failure:
            self._stop_at_failure()

    def _failed(self) -> Lane | SavedChain | None:
        failed = [chain for chain in self.chains if chain.failure and chain.kept < self.draws]
        return min(failed, key=lambda chain: chain.sweeps, default=None)

    def _stop_at_failure(self) -> None:
        """The others go just as far, so that the error and the draws do not depend on timing."""
        if failed := self._failed():
            for lane in self.lanes:
                lane.last = min(lane.last, failed.sweeps + 1)

    def pause_for_survey(self) -> bool:
        """Have the lanes stop where the survey is made, if it is still to come."""
        if not any(map(self._survey.is_pending, self.lanes)):
            return False
        for lane in self.lanes:
            lane.last = min(lane.last, self._survey.launcher.sweep)
        return True

    def survey(self, attend: Attend) -> None:
        """Once the lanes have paused. They are then free to go on."""
        paused = list(filter(self._survey.is_pending, self.lanes))
        failed = self._failed()
        if (
            paused
            and not self._error
            and not (failed and failed.sweeps < self._survey.launcher.sweep)
        ):
            self._survey.conclude(paused, attend)
            for lane in self.lanes:
                lane.last = lane.chain.sweeps_for(self.draws)
            self._stop_at_failure()

    def review(self, attend: Attend) -> None:
        """Once the lanes are done. Chains that were saved by other code keep their old review."""
        machine = self._survey.launcher.machine
        saved = [chain for chain in self.chains if isinstance(chain, SavedChain)]
        if self.error or any(chain.plan != machine.fingerprint for chain in saved):
            return
        chains = [
            chain.chain
            if isinstance(chain, Lane)
            else Chain.restored(machine, chain.memory, number)
            for number, chain in enumerate(self.chains)
        ]
        kept = [column.name for column in (*self.manifest.kept.draws, *self.manifest.kept.moments)]
        found = review(self._survey, chains, kept, attend)
        for chain in self.chains:
            chain.review = found
        if self._checkpoint and found and found["messages"]:
            self._unsaved.update(self.lanes)

    def abort(self, error: GibbsGraphError) -> None:
        self._error = self._error or error
        for lane in self.lanes:
            lane.chain.stop()

    def _queue(self, lane: Lane) -> None:
        assert isinstance(self._store, DrawFile)
        chain, self._due[lane] = lane.chain, math.inf
        memory = chain.memory.copy()
        state = SavedChain(
            lane.sweeps,
            lane.kept,
            chain.machine.nodes_in(memory),
            {name: sums.copy() for name, sums in lane.sums.items()},
            memory,
            self._store.checksums[chain.number],
            chain.machine.fingerprint,
            lane.platform,
            lane.failure,
            list(lane.notes),
            lane.tallies,
            lane.review,
        )
        self._waiting.append((lane, state))

    def save(self, last: bool = False) -> None:
        """Write the states that lanes have left, while they run on. The `last` time, write all."""
        if self._checkpoint is None or not self._saving:
            return
        while last and self._unsaved:
            self._queue(self._unsaved.pop())
        states = dict(self._waiting.popleft() for _ in range(len(self._waiting)))
        if not states:
            return
        began = time.thread_time()
        try:
            self._checkpoint.save({lane.chain.number: state for lane, state in states.items()})
        except FileError as error:
            self._saving = False  # after a failed sync, the next may succeed and mean nothing
            self.abort(error)
        cost = (time.thread_time() - began) * len(self.lanes) / len(states)
        self._due |= dict.fromkeys(
            states, time.monotonic() + max(SAVE_SECONDS, cost / SAVING_SHARE)
        )

    @property
    def error(self) -> GibbsGraphError | None:
        if (failed := self._failed()) is None:
            return self._error
        error = SamplingError(failed.failure)
        error.__cause__ = failed.cause if isinstance(failed, Lane) else None
        return error

    @property
    def count(self) -> int:
        """The draws that every chain has."""
        return min(self.draws, *self._stored)

    def trace(self, seconds: float) -> Trace:
        count, checkpoint = self.count, self._checkpoint
        notes = list(checkpoint.notes) if checkpoint else []
        if count < self.draws:
            cause = "failed" if self.error else "was interrupted"
            note = f"The run {cause} after {count:,} of its {self.draws:,} draws a chain."
            notes.append(note + " The same call resumes it." * bool(checkpoint and not self.error))
        trace = gather(self.manifest, self._store.draws(count), self.chains, count, notes)
        trace.settings["seconds"] = seconds
        if count < self.draws and not self.error:
            trace.settings["interrupted"] = True
        return trace

    def close(self) -> None:
        if self._checkpoint:
            self._checkpoint.close()
