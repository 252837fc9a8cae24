"""Which statement defines each element, and whether every element that is read exists."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.errors import DataError, ModelError
from gibbsgraph.graph.reads import Read, Slab, target_elements
from gibbsgraph.ir.program import Program
from gibbsgraph.ir.statements import Assignment, Define, Statement

NOBODY = -1


def mention(statement: Statement) -> str:
    return f"{statement.name!r}" + (f" (line {statement.line})" if statement.line else "")


def number(value: Any) -> str:
    return f"{float(value):.10g}"


def first_true(mask: NDArray[Any]) -> tuple[int, ...]:
    return tuple(int(place) for place in np.unravel_index(int(np.argmax(mask)), np.shape(mask)))


def find_owners(statements: Sequence[Statement]) -> dict[Variable, NDArray[np.int32]]:
    """For each variable, the number of the statement that defines each element."""
    owners: dict[Variable, NDArray[np.int32]] = {}
    for place, statement in enumerate(statements):
        if isinstance(statement, Assignment):
            variable = statement.variable
            if variable not in owners:
                owners[variable] = np.full(variable.shape, NOBODY, np.int32)
            owners[variable].reshape(-1)[target_elements(statement)] = place
    return owners


def check_targets(program: Program) -> None:
    """No target is out of range, defined twice, or both computed and given."""
    claimed: dict[Variable, list[tuple[Statement, NDArray[Any]]]] = {}
    for statement in program.statements:
        if not isinstance(statement, Assignment):
            continue
        variable = statement.variable
        check_range(program, statement, Read(statement.cell, statement.domain + statement.block))
        counts = np.bincount(target_elements(statement).ravel(), minlength=variable.size)
        earlier = claimed.setdefault(variable, [])
        for other, taken in [(statement, counts > 1), *earlier]:
            if (twice := taken & (counts > 0)).any():
                lines = sorted({line for line in (other.line, statement.line) if line})
                place = f" (line {' and line '.join(map(str, lines))})" if lines else ""
                raise ModelError(
                    f"{program.element_label(variable, int(np.argmax(twice)))} is defined twice"
                    f"{place}. Give each element one definition; inside a loop, the left side "
                    "must use the loop's index."
                )
        earlier.append((statement, counts > 0))
        if isinstance(statement, Define) and variable.values is not None:
            given = (counts > 0) & ~np.isnan(variable.values).ravel()
            if given.any():
                raise DataError(
                    f"{program.element_label(variable, int(np.argmax(given)))} is computed by "
                    f"{mention(statement)} and is also given as data. Remove it from one of them."
                )


def check_range(program: Program, statement: Statement, read: Read) -> None:
    """Each index that is not random is a whole number inside its axis."""
    for slab in read.slabs(read.varying):
        _check_slab(program, statement, read, slab)


def _check_slab(program: Program, statement: Statement, read: Read, slab: Slab) -> None:
    indices, base = read.varying, program.index_base
    happens = slab.values(read.guard) != 0
    for axis, (arg, extent) in enumerate(zip(read.ref.args, read.variable.shape, strict=True)):
        if arg.reads:
            continue
        place = slab.values(arg)
        wrong = happens & ~((place >= 0) & (place < extent) & (place == np.floor(place)))
        if wrong.any():
            row, name = first_true(wrong), read.variable.name
            shown = [
                "..." if other.reads else number(slab.values(other)[row] + base)
                for other in read.ref.args
            ]
            at = _at(indices, (row[0] + slab.first, *row[1:]) if row else ())
            raise ModelError(
                f"Index out of range in {mention(statement)}{at}: "
                f"{name}[{','.join(shown)}]. Index {axis + 1} of {name!r} must be a whole number "
                f"from {base} to {extent - 1 + base}."
            )


def _at(indices: Sequence[Any], row: Sequence[int]) -> str:
    pairs = [f"{index.name} = {k + index.start}" for index, k in zip(indices, row, strict=True)]
    return f" at {', '.join(pairs)}" if pairs and all(i.name != "row" for i in indices) else ""


def check_defined(
    program: Program, statement: Statement, read: Read, defined: NDArray[np.bool_]
) -> None:
    """Every element that is certain to be read has a value or a definition."""
    if read.random or defined.all() or not (absent := read.touched & ~defined).any():
        return
    name = read.variable.name
    label = program.label(name, first_true(absent))
    if read.variable.constant and not program.variables.get(name, read.variable).constant:
        raise DataError(
            f"{label} works out to NaN from the data, and {mention(statement)} needs it. Look for "
            "0 / 0, or the log or the root of a negative number, in its definition."
        )
    if read.variable.constant:
        raise DataError(
            f"{label} is missing (NaN), and {mention(statement)} needs it. Give it a value, drop "
            "its row, or give it a distribution so that it is imputed."
        )
    raise ModelError(
        f"{label} is undefined, and {mention(statement)} needs it. Give it a value in the data, "
        "or a definition in the model."
    )
