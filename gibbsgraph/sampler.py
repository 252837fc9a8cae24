"""The compiled sampler of a model."""

import contextlib
import copy
import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

from gibbsgraph.codegen.generate import generate, module_source
from gibbsgraph.errors import (
    ConvergenceWarning,
    GibbsGraphError,
    GibbsGraphWarning,
    SamplingError,
    SettingsError,
)
from gibbsgraph.graph.joint import Joint, analyse
from gibbsgraph.limits import limited_memory
from gibbsgraph.results.convergence import MOST_DRAWS_PER_CHAIN, convergence_messages
from gibbsgraph.results.fit import Fit
from gibbsgraph.running.batch import run_each
from gibbsgraph.running.checkpoint import folder_path
from gibbsgraph.running.progress import preparing
from gibbsgraph.running.run import Outcome, Runner, run_jobs
from gibbsgraph.running.settings import make_settings
from gibbsgraph.running.stores import spaced_draws
from gibbsgraph.schedule.draft import Options
from gibbsgraph.schedule.planner import plan
from gibbsgraph.schedule.updates import SiteUpdate, Update
from gibbsgraph.workflow.source import Lower, ModelSource, by_name


@dataclass(frozen=True)
class Step:
    """One step of a sweep. `size` is the number of elements in it, if it is one colour class."""

    nodes: tuple[str, ...]
    kind: str
    why: str
    size: int | None = None


def _steps(update: Update) -> list[Step]:
    classes = update.classes if isinstance(update, SiteUpdate) else None
    sizes: list[int | None] = [None] if classes is None else [len(rows) for rows in classes]
    return [Step(update.nodes, update.kind, update.why, size) for size in sizes]


def _warn(outcomes: Mapping[str, Outcome], diagnosed: bool = True) -> None:
    """Each key is put before its run's warnings."""
    # Ctrl-C here must not cost the user a finished run.
    with contextlib.suppress(KeyboardInterrupt):
        for prefix, outcome in outcomes.items():
            for note in outcome.trace.notes:
                warnings.warn(prefix + note, GibbsGraphWarning, stacklevel=4)
            if not diagnosed:
                continue
            spaced = spaced_draws(outcome.trace.draws, -(-outcome.count // MOST_DRAWS_PER_CHAIN))
            for message in convergence_messages(replace(outcome.trace, draws=spaced)):
                warnings.warn(prefix + message, ConvergenceWarning, stacklevel=4)


class Sampler:
    """Made by `Model.compile`. Machine code is made, or found cached, at the first `sample`."""

    def __init__(self, joint: Joint, lower: Lower, options: Options) -> None:
        self._lower, self._options = lower, options
        self._runner = Runner(joint, plan(joint, options), options)
        self._diagnosed = True

    def _runner_for(self, data: Mapping[str, Any]) -> Runner:
        joint = analyse(self._lower(by_name(data), False))
        return Runner(joint, plan(joint, self._options), self._options)

    def _source(self, runner: Runner, data: Mapping[str, Any] | None) -> ModelSource:
        given = copy.deepcopy(by_name(data))
        return ModelSource(runner.joint, runner.schedule, self._lower, given)

    @property
    def schedule(self) -> tuple[Step, ...]:
        """The steps of a sweep in order, and then those that run only for a draw that is kept."""
        schedule = self._runner.schedule
        return tuple(
            step for update in (*schedule.sweep, *schedule.after) for step in _steps(update)
        )

    @property
    @limited_memory()
    def source(self) -> str:
        """The generated Python: one function for each update."""
        generated = generate(self._runner.joint, self._runner.schedule)
        return module_source([*generated.sweep, *generated.after])

    @limited_memory()
    def sample(
        self,
        draws: int = 1000,
        *,
        warmup: int = 1000,
        chains: int = 4,
        thin: int = 1,
        seed: int | None = None,
        cores: int | None = None,
        init: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        monitor: str | Iterable[str] | None = None,
        data: Any = None,
        progress: bool = True,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Executor | None = None,
    ) -> Fit:
        """Run the chains, and keep `draws` draws of each, one every `thin` sweeps after `warmup`.

        With a `checkpoint` folder, the same call resumes the run. After Ctrl-C the fit has the
        draws so far; if there are none yet, KeyboardInterrupt is raised.
        """
        settings = make_settings(draws, warmup, chains, thin, seed, cores, init, monitor, executor)
        folder = None if checkpoint is None else folder_path(checkpoint)
        data = None if data is None else by_name(data)
        runner = self._runner if data is None else self._runner_for(data)
        source = self._source(runner, data)
        with preparing(progress):
            job = runner.prepare(settings, folder)
        (outcome,), _ = run_jobs([job], settings.cores, executor, progress)
        fit = Fit(outcome.trace, source)
        if isinstance(outcome.error, SamplingError):
            outcome.error.fit = fit
        if outcome.error:
            raise outcome.error
        if not outcome.count:
            raise KeyboardInterrupt
        _warn({"": outcome}, self._diagnosed)
        return fit

    @limited_memory()
    def sample_each(
        self,
        datasets: Iterable[Mapping[str, Any]],
        draws: int = 1000,
        *,
        warmup: int = 1000,
        chains: int = 4,
        thin: int = 1,
        seed: int | None = None,
        cores: int | None = None,
        init: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None,
        monitor: str | Iterable[str] | None = None,
        progress: bool = True,
        checkpoint: str | os.PathLike[str] | None = None,
        executor: Executor | None = None,
    ) -> list[Fit | None]:
        """A fit for each data set. The k-th is that of `sample(data=datasets[k], seed=seed + k)`.

        If one fails, the others still run, and the error then has them all as `fits`. After
        Ctrl-C, a data set with no draws yet has None.
        """
        settings = make_settings(draws, warmup, chains, thin, seed, cores, init, monitor, executor)
        folder = None if checkpoint is None else folder_path(checkpoint)
        single = isinstance(datasets, str | Mapping) or hasattr(datasets, "columns")
        if single or not isinstance(datasets, Iterable):
            raise SettingsError("datasets must be a list, with a dict of values for each data set.")
        datasets = list(datasets)
        fits: list[Fit | None] = [None] * len(datasets)
        errors: list[GibbsGraphError] = []
        sound: dict[str, Outcome] = {}
        try:
            for number, result in run_each(self._runner_for, datasets, settings, folder, progress):
                prefix = f"Data set {number}: "
                if isinstance(result, GibbsGraphError):
                    error: GibbsGraphError | None = result
                else:
                    runner, outcome = result
                    fit = Fit(outcome.trace, self._source(runner, datasets[number]))
                    fits[number], error = fit if outcome.count else None, outcome.error
                    if isinstance(error, SamplingError):
                        error.fit = fit
                    if outcome.count and not error:
                        sound[prefix] = outcome
                if error:
                    error.args = (prefix + str(error),)
                    errors.append(error)
        except KeyboardInterrupt:
            if not any(fit is not None for fit in fits):
                raise
            note = f"The batch was interrupted; {fits.count(None):,} data sets have no draws."
            warnings.warn(note, GibbsGraphWarning, stacklevel=3)
        _warn(sound)
        for error in errors[1:]:
            errors[0].add_note(str(error))
        if errors:
            errors[0].fits = fits
            raise errors[0]
        return fits
