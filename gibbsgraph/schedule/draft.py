"""A schedule in the making, which each pass of the optimiser takes further."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import networkx as nx

from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.reads import Read, find_reads, input_reads
from gibbsgraph.ir.statements import Draw
from gibbsgraph.schedule.plain import plain_update
from gibbsgraph.schedule.updates import SiteUpdate, Update


@dataclass(frozen=True)
class Options:
    scan: str = "systematic"
    optimize: bool = True
    blocks: Sequence[Sequence[str]] = ()
    updates: Mapping[str, str | Callable[..., Any]] = field(default_factory=dict)


@dataclass
class Draft:
    """Passes claim draws in order of priority, and what stays open gets its plain update.

    Every update must leave the density of `joint` invariant by itself, so that any order of
    updates, a random one too, is right: whatever it integrates out, it redraws before it returns.
    A pass may replace `joint` by one with auxiliary variables, or with draws integrated out that
    an update in `after` then redraws, but only in terms that no update placed so far has read. An
    unknown that is not open is to be taken as given.
    """

    joint: Joint
    options: Options
    open: list[Draw]
    # The blocks that the user asked for. They are not open; a pass that can draw one claims it.
    requested: list[list[Draw]] = field(default_factory=list)
    refusals: list[str] = field(default_factory=list)  # why a pass could not, as phrases
    after: list[SiteUpdate] = field(default_factory=list)  # in any order; `redraws` sorts them
    warnings: list[str] = field(default_factory=list)
    _placed: list[tuple[int, Update]] = field(default_factory=list)
    _plain: dict[tuple[Joint, Draw], SiteUpdate] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._ranks = {draw.variable: rank for rank, draw in reversed(list(enumerate(self.open)))}

    def claim(self, draws: Sequence[Draw], update: Update) -> None:
        """Have the update stand in for the plain updates of these draws."""
        self.open = [draw for draw in self.open if draw not in draws]
        self.requested = [block for block in self.requested if not set(block) <= set(draws)]
        self.add(draws, update)

    def add(self, draws: Sequence[Draw], update: Update) -> None:
        """Run the update at the place of the first of these draws; with none, before them all."""
        ranks = [self._ranks.get(draw.variable, -1) for draw in draws]
        self._placed.append((min(ranks, default=-1), update))

    def plain(self, draw: Draw) -> SiteUpdate:
        """The draw's plain update under the present joint density, derived once."""
        if (self.joint, draw) not in self._plain:
            self._plain[self.joint, draw] = plain_update(self.joint, draw)
        return self._plain[self.joint, draw]

    def sweep(self) -> list[Update]:
        return [update for _, update in sorted(self._placed, key=lambda placed: placed[0])]

    def redraws(self) -> list[Update]:
        """The updates of `after`, each behind those that draw what its conditional reads."""
        graph = nx.DiGraph()
        graph.add_nodes_from(range(len(self.after)))
        for place, update in enumerate(self.after):
            reads = _conditional_reads(update)
            graph.add_edges_from(
                (earlier, place)
                for earlier, other in enumerate(self.after)
                if other is not update and _draws_any(other, reads)
            )
            variable = update.derivation.site.variable
            for term in (term for term in self.joint.terms if variable in term.reads):
                if _draws_any(update, find_reads(term.log_density, term.domain, variable)):
                    raise AssertionError(f"{variable.name!r} is integrated out, but is still read")
        if not nx.is_directed_acyclic_graph(graph):
            raise AssertionError("two nodes that are integrated out each need the other first")
        return [self.after[place] for place in nx.lexicographical_topological_sort(graph)]


def _conditional_reads(update: SiteUpdate) -> list[Read]:
    derivation = update.derivation
    return input_reads(derivation.site.draw) + [
        read
        for bundle in derivation.bundles
        for expr in (bundle.guard, *bundle.values, *bundle.tests)
        for read in find_reads(expr, bundle.indices)
    ]


def _draws_any(update: SiteUpdate, reads: Sequence[Read]) -> bool:
    site = update.derivation.site
    return any(
        read.variable is site.variable and (read.touched & site.mask).any() for read in reads
    )
