"""The rows of a model's unknowns as a graph, for finding what a change to one row reaches."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.graph.joint import Joint, Term
from gibbsgraph.graph.reach import in_order, term_reads
from gibbsgraph.graph.reads import Read, input_reads, target_elements
from gibbsgraph.graph.recursion import stored_groups
from gibbsgraph.ir.statements import Assignment, Draw

Matrix = Any  # a sparse array of booleans


class Lineage:
    """A turn is one row of a draw or of a stored definition. Parents have the earlier turns."""

    def __init__(self, joint: Joint) -> None:
        self.joint = joint
        self.statements, self.order = in_order(joint.groups)
        self.count = len(self.order)
        self.turns: dict[Assignment, NDArray[Any]] = {}  # by flat row
        self._writers: dict[Variable, NDArray[Any]] = {}  # by element: its turn, or -1
        for place, statement in enumerate(self.statements):
            own = np.flatnonzero(self.order[:, 0] == place)
            self.turns[statement] = own = own[np.argsort(self.order[own, 1])]
            variable = statement.variable
            writers = self._writers.setdefault(variable, np.full(variable.size, -1))
            writers[target_elements(statement).reshape(len(own), -1)] = own[:, None]
        kept = [s for group in stored_groups(joint) for s in group.statements]
        self.definitions = self.edges((statement, None) for statement in kept)

    def matrix(self, rows: Any, columns: Any, shape: tuple[int, int]) -> Matrix:
        from scipy.sparse import csr_array

        return csr_array((np.ones(len(rows), bool), (rows, columns)), shape=shape)

    def rows_of(self, draw: Draw) -> Matrix:
        """From each of the draw's rows to its own turn."""
        return self.matrix(np.arange(draw.rows), self.turns[draw], (draw.rows, self.count))

    def turns_of(self, variable: Variable, elements: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(self._writers[variable][elements])

    def readers(self, reads: Iterable[Read], readers: NDArray[Any], width: int) -> Matrix:
        """From the turn that writes an element to the rows that read it, numbered by `readers`."""
        found = [np.zeros((2, 0), np.int64)]
        for read in reads:
            if read.variable in self._writers:
                rows, elements = read.pairs()
                found.append(np.stack([self._writers[read.variable][elements], readers[rows]]))
        writers, rows = np.concatenate(found, axis=1)
        return self.matrix(writers[writers >= 0], rows[writers >= 0], (self.count, width))

    def edges(self, links: Iterable[tuple[Assignment, Variable | None]]) -> Matrix:
        """From turn to turn, for each child and its parent; None stands for all its parents."""
        graph = self.matrix([], [], (self.count, self.count))
        for child, parent in dict.fromkeys(links):
            reads = [read for read in input_reads(child) if parent in (None, read.variable)]
            graph = graph + self.readers(reads, self.turns[child], self.count)
        return graph

    def term_rows(self, term: Term) -> Matrix:
        """From each turn to the term's rows that read it."""
        rows = term.statement.rows
        return self.readers(term_reads(term), np.arange(rows), rows)

    def statements_in(self, reached: Matrix) -> list[Assignment]:
        places = np.unique(self.order[reached.tocsr().indices, 0])
        return [self.statements[place] for place in places]

    def elements(self, reached: Matrix, variable: Variable) -> Matrix:
        """From each line of `reached` to the variable's elements that its turns write."""
        elements = np.flatnonzero(self._writers[variable] >= 0)
        turns = self._writers[variable][elements]
        return reached @ self.matrix(turns, elements, (self.count, variable.size))


def spread(start: Matrix, graphs: Sequence[Matrix], most: float) -> tuple[Matrix, bool]:
    """What each line reaches along the edges, or as many generations as fit in `most` entries.

    Also gives whether that is all of them.
    """
    graph, reached, newest = sum(graphs[1:], graphs[0]), start, start
    while (newest := (newest @ graph) > reached).nnz:
        if reached.nnz + newest.nnz > most:
            return reached, False
        reached = reached + newest
    return reached, True
