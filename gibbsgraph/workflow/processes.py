"""Carrying a Gaussian process from the inputs that it was fitted at to new ones.

A multivariate normal is such a process if its covariance between two elements is one formula in
those elements' own inputs. That formula then gives the covariance between an old element and a
new one too, and the new values are normal given the old:

    mean = m_new + K_cross K_old^-1 (f_old - m_old)
    covariance = K_new - K_cross K_old^-1 K_cross'
"""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.evaluate import evaluate
from gibbsgraph.algebra.nodes import FALSE, ZERO, Apply, Array, Expr, Index, Ref, Variable
from gibbsgraph.algebra.rewrite import element, inverse, rebuild, substitute
from gibbsgraph.distributions.discrete import as_array
from gibbsgraph.distributions.multivariate import MULTIVARIATE_NORMAL
from gibbsgraph.errors import ModelError
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.reads import target_elements
from gibbsgraph.ir.program import Program
from gibbsgraph.ir.statements import Assignment, Define, Draw
from gibbsgraph.running.room import require_room
from gibbsgraph.workflow.draws import Posterior, Values
from gibbsgraph.workflow.old_rows import changed_data

# Of the largest variance. Rounding in an ill-conditioned solve stays far below this.
_MOST_NEGATIVE_VARIANCE = 1e-4
_MATRICES_AT_ONCE = 8  # the covariances, their factors and the temporaries of their formulas


@dataclass(frozen=True)
class Process:
    """A node at the old and the new inputs. `cross` is over (old element, new element).

    `mirrored` is its formula with the two elements exchanged, which must give the same values.
    """

    old: Draw
    new: Draw
    cross: Array
    mirrored: Array

    def draws(self, posterior: Posterior, rng: np.random.Generator) -> Iterator[Values]:
        """The node's new values, for each posterior draw in turn."""
        name, cells = self.new.name, sum(self.cross.shape) ** 2
        advice = "Predict at fewer inputs in each call."
        require_room(f"The covariance of {name!r}", 8 * _MATRICES_AT_ONCE * cells, advice)
        arrays = [self.cross, as_array(self.old.target), *_moments(self.old), *_moments(self.new)]
        reads = frozenset().union(*(array.reads for array in arrays))
        spread = None
        fixed = not any(array.reads for array in arrays if len(array.shape) == 2)
        for part in posterior.parts(reads, cells):
            cross, fitted, old_mean, old_cov, mean, cov = (
                part.values(array.body, array.indices) for array in arrays
            )
            if spread is None and not np.allclose(
                cross, part.values(self.mirrored.body, self.mirrored.indices)
            ):
                raise self._invalid()
            if spread is None or not fixed:
                taken = slice(1 if fixed else None)
                weights = np.linalg.solve(old_cov[taken], cross[taken])
                spread = self._root(cov[taken], cross[taken].mT @ weights)
            noise = rng.standard_normal((*mean.shape, 1))
            moved = weights.mT @ (fitted - old_mean)[..., None] + spread @ noise
            yield from (mean + moved[..., 0]).reshape(-1, *self.new.variable.shape)

    def _root(self, prior: Values, explained: Values) -> Values:
        """A square root of the covariance that is left, which is singular at an old input."""
        variances, axes = np.linalg.eigh(np.nan_to_num(prior - explained))
        least = -_MOST_NEGATIVE_VARIANCE * np.abs(prior).max(axis=(1, 2))
        if not (np.isfinite(explained).all() and (variances[:, 0] >= least).all()):
            raise self._invalid()
        return np.asarray(axes * np.sqrt(variances.clip(0))[:, None, :])

    def _invalid(self) -> ModelError:
        return ModelError(
            f"The covariance of {self.new.name!r} is not symmetric and positive definite over the "
            "old and the new inputs together. Its formula must hold for inputs in any order; if "
            "it does, add a little to the diagonal."
        )


def _moments(draw: Draw) -> tuple[Array, Array]:
    return as_array(draw.parameters[0]), inverse(as_array(draw.parameters[1]))


def find_process(name: str, old: Joint, new: Joint, redrawn: Collection[str]) -> Process | None:
    """None unless the node is one normal vector whose parents all keep their posterior draws."""
    before, after = (_whole_vector(name, joint.unknowns) for joint in (old, new))
    if before is None or after is None:
        return None
    kept = {draw.name for draw in new.unknowns} - {s.name for s in new.stored} - set(redrawn)
    if any(v.name not in kept for d in (before, after) for p in d.parameters for v in p.reads):
        return None
    pair = Index("old", before.variable.size), Index("new", after.variable.size)
    programs, sides = (old.program, new.program), pair
    if after.variable.size == 1:  # BUGS drops an axis of length 1, and the formula's indices too
        programs, sides = programs[::-1], pair[::-1]
    if (written := _whole_vector(name, programs[1].statements)) is None:
        return None
    try:
        cross, mirrored = _Cross(*programs, changed_data(*programs), sides).of(written)
    except _NoFormulaError:
        return None
    return Process(before, after, Array(pair, cross), Array(pair, mirrored))


def _whole_vector(name: str, statements: Collection[Any]) -> Draw | None:
    own = [s for s in statements if s.name == name]
    if len(own) != 1 or not isinstance(draw := own[0], Draw) or draw.rows != 1:
        return None
    whole = np.array_equal(target_elements(draw).ravel(), np.arange(draw.variable.size))
    if draw.family is not MULTIVARIATE_NORMAL or not whole:
        return None
    return draw.over((), dict.fromkeys(draw.domain, ZERO))


class _NoFormulaError(Exception):
    """The covariance is not a function of two elements' own inputs."""


class _Cross:
    """Reads a covariance's formula off its diagonal, with one element old and the other new.

    The formula is that of `new`. The two programs can change places, with their indices.
    """

    def __init__(
        self, old: Program, new: Program, changed: set[Variable], pair: tuple[Index, Index]
    ) -> None:
        self._old, self._new, self._changed, self._pair = old, new, changed, pair

    def of(self, draw: Draw) -> tuple[Expr, Expr]:
        precision = as_array(draw.parameters[1])
        spelled = Array(precision.indices, self._spelled_out(precision.body))
        cross, mirrored = (
            self._across(self._spelled_out(element(inverse(spelled), *pair)))
            for pair in (self._pair, self._pair[::-1])
        )
        return cross, mirrored

    def _spelled_out(self, expr: Expr, inside: frozenset[Variable] = frozenset()) -> Expr:
        """With each deterministic node replaced by its formula, but for those under an inverse."""
        if isinstance(expr, Apply) or not expr.reads:
            return expr
        expr = rebuild(expr, [self._spelled_out(arg, inside) for arg in expr.args])
        if not isinstance(expr, Ref) or expr.variable.constant:
            return expr
        own = [s for s in self._new.statements if isinstance(s, Assignment)]
        own = [s for s in own if s.variable is expr.variable]
        if own and all(isinstance(statement, Draw) for statement in own):
            return expr
        if not expr.free and len(own) > 1 and (own := [s for s in own if _defines(s, expr)]):
            if isinstance(own[0], Draw):
                return expr
        elif len(own) > 1:
            own = [s for s in own if not _only_completes(s)]
        if len(own) != 1 or not isinstance(own[0], Define) or expr.variable in inside:
            raise _NoFormulaError
        return self._spelled_out(_formula_at(own[0], expr), inside | {expr.variable})

    def _across(self, expr: Expr) -> Expr:
        first, second = self._pair
        # A term of the diagonal alone is noise, which an old and a new element do not share.
        if expr in self._same_element():
            return FALSE
        if isinstance(expr, Apply) or expr in self._pair:
            raise _NoFormulaError
        if not isinstance(expr, Ref):
            return rebuild(expr, [self._across(arg) for arg in expr.args])
        variable, sides = expr.variable, [arg for arg in expr.args if arg in self._pair]
        args = tuple(arg if arg in self._pair else self._across(arg) for arg in expr.args)
        if not sides and variable not in self._changed:
            return Ref(variable, args)
        if not variable.constant or variable.values is None:
            raise _NoFormulaError
        if set(args) == {first, second} and len(args) == 2 and _is_diagonal(variable.values):
            return ZERO
        if len(sides) != 1:
            raise _NoFormulaError
        side = first if sides[0] is first else second
        if side is first and variable in self._changed:
            if variable.name not in self._old.variables:
                raise _NoFormulaError
            variable = self._old.variables[variable.name]
        axes = zip(args, expr.variable.shape, strict=True)
        if variable.shape != tuple(side.extent if arg is side else n for arg, n in axes):
            raise _NoFormulaError
        return Ref(variable, args)

    def _same_element(self) -> list[Expr]:
        base = self._new.index_base
        return [build.equal(a + base, b + base) for a, b in (self._pair, self._pair[::-1])]


def _is_diagonal(matrix: Values) -> bool:
    return bool(np.count_nonzero(matrix) == np.count_nonzero(np.diagonal(matrix)))


def _defines(statement: Assignment, cell: Ref) -> bool:
    if any(arg.reads for arg in cell.args):
        raise _NoFormulaError
    place = evaluate(build.flat_position(cell.args, cell.variable.shape))
    return bool((target_elements(statement) == place).any())


def _only_completes(statement: Assignment) -> bool:
    """Whether it fills a matrix's diagonal, or copies one of its triangles to the other."""
    cell = statement.cell
    if len(cell.args) != 2 or not isinstance(statement, Define):
        return False
    return cell.args[0] is cell.args[1] or statement.value is Ref(cell.variable, cell.args[::-1])


def _formula_at(definition: Define, cell: Ref) -> Expr:
    """The definition's value, with the indices on its left replaced by those of the cell."""
    mapping: dict[Any, Expr] = {}
    for own, arg in zip(definition.cell.args, cell.args, strict=True):
        rest, offset = build.split_offset(own)
        if rest in mapping or (not rest.free and own is not arg):
            raise _NoFormulaError
        if rest.free:
            mapping[rest] = arg - offset
    value = substitute(definition.value, mapping)
    if not value.free <= cell.free:
        raise _NoFormulaError
    return value
