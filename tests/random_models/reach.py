"""Which passes and which kinds of update a random model calls on."""

from contextlib import ExitStack
from functools import wraps
from unittest import mock

from gibbsgraph.schedule import fusion, planner
from gibbsgraph.schedule.gaussian import compression
from gibbsgraph.schedule.passes import PASSES

PASS_NAMES = [run_pass.__name__ for run_pass in PASSES]


def planned(case, model, **options):
    """The model's sampler, and the names of the passes that changed its draft. No code is made."""
    reached = set()

    def watched(run_pass):
        @wraps(run_pass)
        def run(draft):
            joint, updates = draft.joint, len(draft.sweep())
            run_pass(draft)
            if draft.joint is not joint or len(draft.sweep()) != updates:
                reached.add(run_pass.__name__)

        return run

    with ExitStack() as patches:
        patches.enter_context(mock.patch.object(planner, "PASSES", list(map(watched, PASSES))))
        if case.eager:  # so that these passes meet models that are small enough for exact answers
            patches.enter_context(mock.patch.object(compression, "_FEWEST_ROWS", 3))
            patches.enter_context(mock.patch.object(fusion, "FEWEST_LABELS", 16))
        return model.compile(**options), reached


def update_kinds(sampler):
    schedule = sampler._runner.schedule
    return {type(update).__name__ for update in (*schedule.sweep, *schedule.after)}
