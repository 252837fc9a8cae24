"""A BUGS model's text and data, and the program that they make."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.bugs.data_block import run_data_block
from gibbsgraph.bugs.expressions import Reader, at_place
from gibbsgraph.bugs.fixed import targets
from gibbsgraph.bugs.parser import parse
from gibbsgraph.bugs.plates import Plate
from gibbsgraph.bugs.scope import Scope
from gibbsgraph.bugs.tree import Relation, names_in
from gibbsgraph.bugs.values import Mismatch
from gibbsgraph.errors import LimitError, ModelError, unknown_node
from gibbsgraph.ir.program import Program
from gibbsgraph.ir.rows import restrict
from gibbsgraph.ir.statements import Assignment, Define, Statement

Lowered = dict[Relation, list[Statement]]


class BugsSource:
    """The text is parsed at once. All that depends on the data waits for `lower`."""

    def __init__(self, text: str, data: Mapping[str, Any], filename: str | None = None) -> None:
        self.text, self.data, self.filename = text, dict(data), filename
        self.tree = parse(text, filename)

    def lower(self, data: Mapping[str, Any] | None = None, unobserved: bool = False) -> Program:
        """The program, with `data` in place of some of the data.

        With `unobserved`, the values of stochastic nodes and their censoring are left out.
        """
        given = self._with(data or {})
        if unobserved and data:
            # Old observations must not fix a node's size, unless its sizes come from them.
            blank = self._lower(dict(self.data), True).variables
            drawn = {name for name, v in blank.items() if not v.constant and _has_no_values(v)}
            rest = {name: values for name, values in given.items() if name not in drawn}
            whole = [n for n in drawn & self.data.keys() if not np.isnan(self.data[n]).any()]
            with suppress(ModelError):
                return self._lower(rest, True, whole)
        return self._lower(given, unobserved)

    def _lower(
        self, given: dict[str, Any], unobserved: bool, withheld: Collection[str] = ()
    ) -> Program:
        try:
            with np.errstate(all="ignore"):
                if self.tree.data:
                    given |= run_data_block(self.tree, given)
                scope = Scope(self.tree.model, self.tree.declarations, given, unobserved, withheld)
                lowered = scope.lower()
                _settle_values(scope, lowered)
        except RecursionError:
            raise LimitError(
                "The sizes and definitions of this model are nested too deeply to follow. "
                "Declare the arrays' sizes with var, or give them as data."
            ) from None
        order = [relation.target.name for relation in self.tree.model] + list(scope.variables)
        variables = {name: scope.variables[name] for name in order if name in scope.variables}
        return Program(variables, [s for group in lowered.values() for s in group], index_base=1)

    def _with(self, data: Mapping[str, Any]) -> dict[str, Any]:
        if new := [name for name in data if name not in self.data]:
            mentions = [name for r in self.tree.data + self.tree.model for name in r.names()]
            mentions += [name for each in self.tree.declarations for name in names_in(each)]
            used = {mention.name for mention in mentions}
            if unused := [name for name in new if name not in used]:
                raise unknown_node(unused[0], sorted(used))
        return self.data | dict(data)


def _has_no_values(variable: Variable) -> bool:
    return variable.values is None or bool(np.isnan(variable.values).all())


def _settle_values(scope: Scope, lowered: Lowered) -> None:
    """Decide which elements are observed, now that it is known what defines each."""
    for name, relations in scope.definers.items():
        variable = scope.variables.get(name)
        formulas = [relation for relation in relations if not relation.stochastic]
        mixed = 0 < len(formulas) < len(relations)
        if variable is None or not (mixed or (scope.unobserved and variable.values is not None)):
            continue
        drawn = _drawn(scope, variable, [r for r in relations if r.stochastic])
        for relation in formulas:
            with at_place(relation.target.place):
                parts = [_as_observation(scope, each, drawn) for each in lowered[relation]]
            lowered[relation] = [part for part in parts if part is not None]
        if scope.unobserved and variable.values is not None:
            variable.values = np.where(drawn.reshape(variable.shape), np.nan, variable.values)


def _drawn(scope: Scope, variable: Variable, relations: list[Relation]) -> NDArray[Any]:
    """Which elements stand on the left of a `~`."""
    drawn = np.zeros(variable.size, bool)
    for relation in relations:
        for plate in scope.plates(relation.loops):
            with at_place(relation.target.place):
                for cells in plate.each_part(partial(_cells, scope, relation)):
                    drawn[cells] = True
    return drawn


def _cells(scope: Scope, relation: Relation, plate: Plate) -> NDArray[Any]:
    target = Reader(scope, plate).target(relation.target).rectangular()
    return targets(Assignment(plate.domain + target.indices, target.body))


def _as_observation(scope: Scope, define: Statement, drawn: NDArray[Any]) -> Statement | None:
    """WinBUGS lets `<-` give a stochastic node its data. Returns the rows that do not."""
    assert isinstance(define, Define)
    variable, cells = define.variable, targets(define)
    if not drawn[cells].any():
        return define
    known = scope.work_out([variable])[variable].reshape(-1)
    observed = np.asarray(drawn[cells] & ~np.isnan(known[cells]))
    if variable.values is None:
        variable.values = np.full(variable.shape, np.nan)
    filled, places = variable.values.reshape(-1), cells[observed]
    if len(np.unique(places)) < len(places) or not np.isnan(filled[places]).all():
        raise Mismatch(f"An element of {variable.name} is given its value twice.")
    filled[places] = known[places]
    return None if observed.all() else restrict(define, ~observed)
