"""Code for exact draws: from a named conditional, from a short list, and from a prior."""

from collections.abc import Iterable, Sequence

import numpy as np

from gibbsgraph.algebra import build
from gibbsgraph.algebra.bounds import always
from gibbsgraph.algebra.evaluate import shape_of
from gibbsgraph.algebra.nodes import Array, Expr, Index, Ref, Symbol, Variable, table
from gibbsgraph.algebra.rewrite import element
from gibbsgraph.codegen.edge_draws import (
    count_too_deep,
    count_too_large,
    follow_draw,
    log_draw_for,
    log_value,
)
from gibbsgraph.codegen.emitter import Emitter, bare
from gibbsgraph.codegen.visiting import Visit
from gibbsgraph.distributions.custom import CustomFamily
from gibbsgraph.distributions.discrete import Choice, as_array, total
from gibbsgraph.graph.ordering import Group
from gibbsgraph.ir.statements import Assignment, Define, Draw
from gibbsgraph.native.library import kernel_letters
from gibbsgraph.schedule.updates import DirectDraw, Forward

IMPROPER = (
    "its distribution is improper, or has a parameter that is out of range or not a number. Check "
    "that the data informs every flat prior, and that no expression overflows"
)
NO_OPTION = "every value that it could take has probability zero"


def store(code: Emitter, cell: Ref, value: str, problem: str = IMPROPER) -> None:
    """Write a draw into the state, which must never hold NaN or infinity."""
    value = value if value.isidentifier() else code.let("drawn", bare(value))
    code.fail_if(f"not abs({value}) < inf", cell.variable, problem, code.offset(cell))
    count_too_large(code, cell, value)
    code.assign(cell, value)


def call_draw(code: Emitter, kernel: str, arguments: Sequence[Expr], *more: str) -> str:
    """An array is passed as a pointer, and then the arrays' length follows the arguments."""
    lengths = [code.size(a.shape[0]) for a in arguments if isinstance(a, Array)][:1]
    codes = [code.array(a) if isinstance(a, Array) else bare(code.real(a)) for a in arguments]
    return code.call(kernel, code.rng, *codes, *lengths, *more)


def draw_scalar(
    code: Emitter,
    kernel: str,
    arguments: Sequence[Expr],
    cell: Ref,
    finish: tuple[Symbol, Expr] | None = None,
    power: float = 1,
) -> None:
    """The kernel draws the value to this power; `finish` gives the value from what it drew."""
    if log_draw := log_draw_for(code, cell, kernel, arguments):
        drawn = code.let("drawn", call_draw(code, log_draw.kernel, log_draw.arguments))
        coordinate = log_value(code, log_draw, drawn, power)
        code.fail_if(f"not abs({coordinate}) < inf", cell.variable, IMPROPER, code.offset(cell))
        code.assign_coordinate(cell, coordinate)
        count_too_deep(code, cell, coordinate)
        return
    drawn = code.let("drawn", call_draw(code, kernel, arguments))
    if finish:
        code.bind(finish[0], drawn)
    store(code, cell, code.real(finish[1]) if finish else drawn)
    follow_draw(code, cell, drawn, kernel, arguments, power)


def draw_block(
    code: Emitter, kernel: str, arguments: Sequence[Expr], cell: Ref, block: tuple[Index, ...]
) -> None:
    size = block[0].extent
    out = code.scratch("drawn", *shape_of(block))
    more = [code.pointer(out)]
    if len(kernel_letters(kernel)) > len(arguments) + 4:
        more.append(code.pointer(code.scratch("work", 4 * size * (size + 1))))
    code.line(call_draw(code, kernel, arguments, *more))
    with code.loops(block, [cell.variable]):
        drawn = code.let("drawn", code.element(Ref(out, block)))
        store(code, cell, drawn)
        if kernel == "draw_dirichlet" and cell.variable in code.forms.units:
            follow_draw(code, cell, drawn, kernel, [Array(block, element(arguments[0], *block))])


def write_direct(code: Emitter, update: DirectDraw) -> None:
    match, visit = update.derivation.match, Visit(code, update)
    assert match is not None and match.draw is not None
    kernel = match.draw[0]
    raw = Symbol("drawn")
    drawn, value = match.finish or (raw, raw ** (1 / match.power) + match.shift)
    value, *arguments = visit.ready(value, *match.draw[1])
    with visit.rows():
        if visit.site.block:
            draw_block(code, kernel, arguments, visit.cell, visit.site.block)
            return
        if match.finish:  # a user's rule, whose kernel tells nothing of the value's edges
            code.bind(drawn, code.let("drawn", call_draw(code, kernel, arguments)))
            store(code, visit.cell, code.real(value))
            follow_draw(code, visit.cell, code.element(visit.cell), "", ())
        else:
            draw_scalar(code, kernel, arguments, visit.cell, (drawn, value), match.power)


def store_option(code: Emitter, cell: Ref, options: Array, picked: str) -> None:
    picked = code.let("picked", picked)
    code.fail_if(f"not {picked} >= 0.0", cell.variable, NO_OPTION, code.offset(cell))
    (option,) = options.indices
    if options.body is option:
        code.assign(cell, picked)
    else:
        chosen = option.copy()
        code.bind(chosen, f"int({picked})")
        code.assign(cell, code.real(element(options, chosen)))


def write_forward(code: Emitter, update: Forward) -> None:
    write_groups(code, update.groups)


def written_by(groups: Iterable[Group]) -> list[Variable]:
    return [statement.variable for group in groups for statement in group.statements]


def write_groups(code: Emitter, groups: Iterable[Group]) -> None:
    """Compute definitions, and draw from priors."""
    for group in groups:
        written, order = written_by([group]), group.order
        if order is None or (np.diff(order[:, 0] * len(order) + order[:, 1]) > 0).all():
            for statement in group.statements:
                with code.loops(statement.domain, written):
                    write_row(code, statement)
            continue
        turn = Index("turn", len(order))
        with code.loop(turn, writes=written):
            for place, statement in enumerate(group.statements):
                rows = np.where(order[:, 0] == place, order[:, 1], 0)
                places = (
                    np.unravel_index(rows, shape_of(statement.domain)) if statement.domain else ()
                )
                with code.when(build.equal(Ref(table("statement", order[:, 0]), (turn,)), place)):
                    for index, values in zip(statement.domain, places, strict=True):
                        lookup = code.whole(Ref(table(index.name, values), (turn,)))
                        code.bind(index, code.let(index.name, lookup))
                    write_row(code, statement)


def write_row(code: Emitter, statement: Assignment) -> None:
    if isinstance(statement, Define):
        code.assign(statement.cell, code.real(statement.value))
        return
    assert isinstance(statement, Draw)
    family, cell = statement.family, statement.cell
    # A kernel gives NaN for its own parameters' faults; a formula may give anything.
    custom = isinstance(family, CustomFamily)
    for condition in statement.parameter_conditions if custom else statement.requirements:
        if condition.test.reads and not always(condition.test):
            with code.loops(condition.indices):
                place = None if statement.block else code.offset(cell)
                code.fail_if(
                    f"not {code.test(condition.test)}", cell.variable, condition.text, place
                )
    ends = statement.ends
    if statement.block:
        *parameters, last = statement.parameters
        parameters.append(_rescaled(code, as_array(last)) if family.discrete else last)
        draw_block(code, f"draw_{family.key}", parameters, cell, statement.block)
    elif isinstance(family, Choice):
        values, weights = family.options(statement.parameters)
        weights = _rescaled(code, weights)
        inside = build.all_of(
            build.less_equal(ends[0], values.body), build.less_equal(values.body, ends[1])
        )
        allowed = (
            Array(weights.indices, build.where(inside, weights.body, 0))
            if statement.truncated
            else weights
        )
        store_option(code, cell, values, call_draw(code, "draw_categorical", [allowed]))
    elif isinstance(family, CustomFamily):
        level, levels = Symbol("level"), family.levels(statement.parameters, *ends)
        code.bind(level, code.let("level", call_draw(code, "draw_uniform", levels)))
        store(code, cell, code.real(family.at_level(level, statement.parameters, *ends)))
    else:
        name = f"draw_{'truncated_' * statement.truncated}{family.key}"
        arguments = family.for_kernels(statement.parameters) + ends * statement.truncated
        draw_scalar(code, name, arguments, cell)


def _rescaled(code: Emitter, weights: Array) -> Array:
    """Weights that may all be beyond the floats, as shares of their sum."""
    if not code.forms.extreme(weights.body):
        return weights
    (index,) = weights.indices
    other = index.copy()
    return Array(weights.indices, weights.body / total(Array((other,), element(weights, other))))
