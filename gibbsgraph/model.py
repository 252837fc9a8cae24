"""A model: the face over the compiler's stages."""

import inspect
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NoReturn

from gibbsgraph.dsl.declarations import Declarations
from gibbsgraph.errors import DataError, ModelError, SettingsError, suggest, unknown_node
from gibbsgraph.files.data import read_data
from gibbsgraph.files.text import read_text
from gibbsgraph.graph.dag import markov_blanket, named_graph, observed_in
from gibbsgraph.graph.joint import Joint, analyse
from gibbsgraph.inspection.check import Check, check
from gibbsgraph.inspection.conditional import Conditional, conditional_of, require_sampled
from gibbsgraph.inspection.describe import describe, describe_graph
from gibbsgraph.inspection.explanation import Explanation
from gibbsgraph.inspection.outline import outline
from gibbsgraph.inspection.picture import Picture, make_scene, picture_format
from gibbsgraph.ir.program import Program
from gibbsgraph.limits import limited_memory, require_model_file
from gibbsgraph.results.fit import Fit
from gibbsgraph.results.outputs import replacing
from gibbsgraph.results.prior import prior_fit
from gibbsgraph.running.settings import choose_seed
from gibbsgraph.sampler import Sampler
from gibbsgraph.schedule.draft import Options
from gibbsgraph.schedule.planner import plan
from gibbsgraph.schedule.updates import Schedule
from gibbsgraph.workflow.bounded import with_bounds
from gibbsgraph.workflow.draws import observed_names
from gibbsgraph.workflow.source import by_name

# PyMC's and rjags's words for the arguments of `sample`, for hints only.
_ELSEWHERE = {
    "tune": "warmup",
    "burnin": "warmup",
    "n_adapt": "warmup",
    "n_iter": "draws",
    "random_seed": "seed",
    "initvals": "init",
    "var_names": "monitor",
    "variable_names": "monitor",
}


class Model(Declarations):
    """The nodes declared inside `with Model():`, or those of a BUGS file."""

    def __init__(self, coords: Mapping[str, Iterable[Any]] | None = None) -> None:
        super().__init__(coords)
        self._analysed: tuple[int, Joint] | None = None

    @limited_memory()
    def _joint(self) -> Joint:
        if self._analysed is None or self._analysed[0] != self._revision:
            self._analysed = self._revision, analyse(self._lower())
        return self._analysed[1]

    def _with_data(self, data: Mapping[str, Any]) -> "Model":
        """A model whose `Data` nodes have these values; names that it does not use are ignored."""
        own = {name: values for name, values in data.items() if name in self}
        if not own:
            raise DataError(
                f"The model has no Data node named {' or '.join(map(repr, data))}. Declare the "
                "values to be replaced as gg.Data(name, values)."
            )
        return _ModelWithData(self, own)

    @property
    def graph(self) -> Any:
        """A `networkx.DiGraph` of the named nodes, each with its `kind`."""
        return named_graph(self._joint().program)

    def markov_blanket(self, name: str) -> set[str]:
        """The names of a node's parents, its children and their other parents."""
        return markov_blanket(self.graph, name)

    @limited_memory()
    def conditional(self, name: str) -> Conditional:
        """A node's full conditional, whatever the schedule does with it."""
        return conditional_of(self._joint(), name)

    @limited_memory()
    def explain(self, name: str | None = None, **choices: Any) -> Explanation:
        """Every derivation and update, or one node's. It takes the arguments of `compile`."""
        if name is not None:
            require_sampled(self._joint(), name)
        description = describe(self._joint(), self._schedule(**choices), name)
        return Explanation(outline(description, whole=name is None))

    @limited_memory()
    def draw(
        self, path: str | os.PathLike[str] | None = None, blanket: str | None = None, **choices: Any
    ) -> Picture:
        """A picture of the graph, with one node's `blanket` marked; saved if there is a `path`."""
        form = None if path is None else picture_format(path)
        marked = () if blanket is None else self.markov_blanket(blanket)
        graph = describe_graph(self._joint(), self._schedule(**choices))
        picture = Picture(make_scene(graph, blanket, marked))
        if path is not None and form is not None:
            with replacing(path) as scratch:
                scratch.write_bytes(picture._render(form))
        return picture

    def _schedule(self, **choices: Any) -> Schedule:
        _require_keywords(choices, Model.compile)
        return plan(self._joint(), _options(**choices))

    @limited_memory()
    def compile(
        self,
        scan: str = "systematic",
        optimize: bool = True,
        blocks: Iterable[Sequence[str]] | None = None,
        updates: Mapping[str, str | Callable[..., Any]] | None = None,
    ) -> Sampler:
        """Derive the conditionals and plan a sweep."""
        return Sampler(self._joint(), self._lower, _options(scan, optimize, blocks, updates))

    @limited_memory()
    def check(self, *, seed: int = 0, **choices: Any) -> Check:
        """Test this model's updates numerically. It takes the arguments of `compile`."""
        _require_keywords(choices, Model.compile)
        joint, options = self._joint(), self.compile(**choices)._options
        return check(joint, self._blank, observed_names(joint), options, choose_seed(seed))

    def _blank(self) -> Joint:
        return analyse(self._lower(None, True))

    @limited_memory()
    def sample_prior(self, draws: int = 1000, *, data: Any = None, **settings: Any) -> Fit:
        """Draws of every node, the observed ones too, as if nothing had been observed."""
        _require_keywords(settings, Sampler.sample)
        new, program = by_name(data) or None, self._lower()
        blank = with_bounds(self._lower(new, True), observed_in(program))
        prior = Sampler(analyse(blank), self._lower, Options())
        # With no sweep the draws are independent, and there is nothing to converge.
        prior._diagnosed = bool(prior._runner.schedule.sweep)
        trace = prior.sample(draws, **settings)._trace
        return prior_fit(trace, program, same_rows=not new)

    @limited_memory()
    def sample(self, draws: int = 1000, **settings: Any) -> Fit:
        """`compile().sample(...)`: run the chains, and keep `draws` draws of each.

        The settings are warmup=1000, chains=4, thin=1, seed, cores, init, monitor, data,
        progress=True, checkpoint and executor; see `Sampler.sample`.
        """
        _require_keywords(settings, Sampler.sample)
        return self.compile().sample(draws, **settings)


def _keywords(method: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(method).parameters)[1:]


def _require_keywords(given: Iterable[str], method: Callable[..., Any]) -> None:
    """Python's own error would name a method that the user did not call."""
    known = _keywords(method)
    for key in given:
        if key in known:
            continue
        advice = suggest(_ELSEWHERE.get(key, key), known)
        if key in _keywords(Model.compile):
            advice = f" Write model.compile({key}=...).sample(...)."
        raise SettingsError(
            f"There is no argument {key}=.{advice} The arguments of {method.__name__} are "
            f"{', '.join(known)}."
        )


def _options(
    scan: str = "systematic", optimize: bool = True, blocks: Any = None, updates: Any = None
) -> Options:
    groups = tuple(blocks or ())
    if any(isinstance(block, str) for block in groups):
        raise SettingsError(f'blocks must be a list of tuples, as in [("a", "b")], not {blocks!r}.')
    if not isinstance(updates or {}, Mapping):
        raise SettingsError(f'updates must be a dict, as in {{"x": "slice"}}, not {updates!r}.')
    return Options(scan, optimize, tuple(map(tuple, groups)), dict(updates or {}))


class _ModelWithData(Model):
    def __init__(self, model: Model, data: Mapping[str, Any]) -> None:
        super().__init__()
        self._model, self._data = model, dict(data)

    def _lower(self, data: Mapping[str, Any] | None = None, unobserved: bool = False) -> Program:
        return self._model._lower(self._data | dict(data or {}), unobserved)


class _BugsModel(Model):
    def __init__(self, text: str, data: Any, filename: str | None) -> None:
        from gibbsgraph.bugs.source import BugsSource  # a Python model need not wait for lark

        super().__init__()
        self._source = BugsSource(text, {} if data is None else read_data(data), filename)
        self._joint()

    def _lower(self, data: Mapping[str, Any] | None = None, unobserved: bool = False) -> Program:
        return self._source.lower(None if data is None else read_data(data), unobserved)

    def __contains__(self, name: object) -> bool:
        return name in self._joint().program.variables

    def __getitem__(self, name: str) -> NoReturn:
        if name not in self:
            raise unknown_node(name, self._joint().program.variables)
        raise ModelError(
            f"A BUGS model has no Python object for {name!r}. Pass the name itself, as in "
            f"model.explain({name!r}) or fit[{name!r}]."
        )

    def _declare(self, node: Any) -> None:
        raise ModelError(f"The node {node.name!r} cannot be added to a BUGS model. Edit its text.")


@limited_memory()
def parse_bugs(text: str, data: Any = None) -> Model:
    """A model from BUGS text. `data` is whatever `read_data` takes."""
    if not isinstance(text, str) or (text.strip() and "{" not in text and os.path.isfile(text)):
        raise SettingsError(
            f"parse_bugs takes a model's text, not {text!r:.80}. For a file, use read_bugs."
        )
    return _BugsModel(text, data, None)


@limited_memory()
def read_bugs(path: str | os.PathLike[str], data: Any = None) -> Model:
    """A model from a BUGS or JAGS file. `data` is whatever `read_data` takes."""
    if isinstance(path, str) and "{" in path and not os.path.exists(path) and "~" in path:
        raise SettingsError("read_bugs takes a file's path. For a model's text, use parse_bugs.")
    require_model_file(path)
    return _BugsModel(read_text(path), data, os.fspath(path))
