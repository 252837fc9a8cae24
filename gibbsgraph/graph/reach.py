"""The rows of stored recursions, and of the terms over them, that one row of a site reaches."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.graph.joint import Term
from gibbsgraph.graph.ordering import Group
from gibbsgraph.graph.reads import Read, find_reads, input_reads, target_elements
from gibbsgraph.graph.sites import Site
from gibbsgraph.ir.statements import Assignment

_LONGEST_LISTS = 20_000_000


@dataclass(frozen=True)
class Lists:
    """Row r of the site has `entries[starts[r]:starts[r + 1]]`."""

    starts: NDArray[Any]
    entries: NDArray[Any]


@dataclass(frozen=True)
class Reach:
    """`turns` lists rows of `order`: a place in `statements` and its flat row, parents first."""

    statements: list[Assignment]
    order: NDArray[Any]
    turns: Lists
    term_rows: dict[Term, Lists]


def find_reach(site: Site, groups: Sequence[Group], terms: Sequence[Term]) -> Reach | None:
    """None unless the recursions fall into separate runs, of which a typical row reaches few."""
    if site.rows == 1 or not groups:
        return None
    from scipy import sparse
    from scipy.sparse import csgraph

    statements, order = in_order(groups)
    turns = [np.flatnonzero(order[:, 0] == place) for place in range(len(statements))]
    turns = [own[np.argsort(order[own, 1])] for own in turns]  # by flat row
    # The graph's nodes are the turns, and then the site's rows.
    count, size = len(order), len(order) + site.rows
    rows = site.row_of_element()
    writers: dict[Variable, NDArray[Any]] = {site.variable: np.where(rows < 0, -1, count + rows)}
    for statement, own in zip(statements, turns, strict=True):
        nodes = writers.setdefault(statement.variable, np.full(statement.variable.size, -1))
        nodes[target_elements(statement).ravel()] = own

    def links(reads: Sequence[Read], readers: NDArray[Any], width: int) -> Any:
        """From the node that writes an element to the rows that read it."""
        found = [np.zeros((2, 0), np.int64)]
        for read in reads:
            if read.variable in writers:
                rows, elements = read.pairs()
                found.append(np.stack([writers[read.variable][elements], readers[rows]]))
        edges = np.concatenate(found, axis=1)
        edges = edges[:, edges[0] >= 0]
        return sparse.csr_array((np.ones(edges.shape[1], bool), tuple(edges)), (size, width))

    graph: Any = sum(links(input_reads(s), t, size) for s, t in zip(statements, turns, strict=True))
    sources = np.arange(count, size)
    distance = csgraph.dijkstra(graph, indices=sources, unweighted=True, min_only=True)
    fed = np.flatnonzero(np.isfinite(distance[:count]))
    runs, labels = csgraph.connected_components(graph[fed][:, fed], directed=False)
    members = sparse.csr_array((np.ones(len(fed), bool), (labels, fed)), (runs, size))
    touched = graph[sources] @ members.T
    if (touched @ np.bincount(labels)).sum() > min(0.5 * site.rows * count, _LONGEST_LISTS):
        return None
    stale = touched @ members
    changed = stale + sparse.eye_array(site.rows, size, k=count, dtype=bool)
    term_rows = {}
    for term in terms:
        rows = np.arange(term.statement.rows)
        term_rows[term] = lists_of(changed @ links(term_reads(term), rows, len(rows)))
    return Reach(statements, order, lists_of(stale), term_rows)


def in_order(groups: Sequence[Group]) -> tuple[list[Assignment], NDArray[Any]]:
    """The statements; and for each of their rows, parents first, its statement and flat row."""
    statements: list[Assignment] = []
    parts = []
    for group in groups:
        rows = np.arange(group.statements[0].rows)
        own = np.column_stack([0 * rows, rows]) if group.order is None else group.order
        parts.append(own + np.array([len(statements), 0]))
        statements += group.statements
    return statements, np.concatenate(parts)


def term_reads(term: Term) -> list[Read]:
    return find_reads(term.log_density, term.domain) + [
        Read(read.ref, term.domain, condition.indices + read.inner, read.guard)
        for condition in term.conditions
        for read in find_reads(condition.test, term.domain + condition.indices)
    ]


def lists_of(matrix: Any) -> Lists:
    matrix = matrix.tocsr().sorted_indices()
    return Lists(matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64))
