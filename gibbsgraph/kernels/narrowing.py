"""Narrowing the values that unknowns may take, one rule at a time.

A slot is an unknown, a constant or a part of an expression, and holds an interval. A rule ties a
result's slot to those of its arguments. Revising it cuts from each interval the values that the
others rule out (the HC4 method of Benhamou, Goualard, Granvilliers and Puget, 1999).

`ends` has END_WORDS numbers for each slot: the lower end, minus the upper end, and both as they
were at the last commit. Either `side` is thus a lower bound, of x or of -x. `slots` has SLOT_WORDS
numbers for each, and the words of slot 0 are those of the whole network. A listed unknown is
followed by one slot for each of its options, in rising order, which is emptied to rule it out.
"""

import math
from math import inf

from gibbsgraph.kernels.abi import Integers, Reals, kernel
from gibbsgraph.kernels.machine import out_of_line

END_WORDS, SLOT_WORDS, RULE_WORDS = 4, 6, 5
KIND, OPTIONS, FIRST_USE, NEXT_WAITING, NEXT_CHANGED, CHANGED_BEFORE = range(SLOT_WORDS)
SUPPORTED = OPTIONS  # of an option's slot, while a table is revised
CONFLICT, LAST_WAITING = KIND, OPTIONS  # of slot 0
REAL, WHOLE, REAL_UNKNOWN = range(3)
# A rule is its operation, its result and three arguments. A table's result is its place in `lists`.
NONE, ADD, MULTIPLY, DIVIDE, POWER, MAXIMUM, ABS, EXP, LOG, FLOOR = range(10)
LESS, NOT_LESS, EQUAL, WHERE, TABLE, SINE, ARCTAN, NORMAL_CDF, LOG_GAMMA = range(10, 19)

TINY = 1e-200  # stands for "above 0", with room to be multiplied and divided
_MARKS = 1e-100  # an end below this comes from TINY, so no rounding error may cross it
_ROUNDING = 2e-14  # of an end, relative to the numbers that gave it
_STRICT = 1e-12  # the least relative gap in a strict inequality; well above the rounding


@kernel
def _store(ends: Reals, slots: Integers, slot: int, side: int, bound: float) -> None:
    """Set an end, and put the slot on the lists of the changed and of the waiting."""
    out_of_line()
    ends[END_WORDS * slot + side] = bound
    own = SLOT_WORDS * slot
    if slots[own + NEXT_CHANGED] < 0:
        slots[own + NEXT_CHANGED] = slots[NEXT_CHANGED]
        slots[NEXT_CHANGED] = slot
    if slots[own + NEXT_WAITING] < 0:
        slots[own + NEXT_WAITING] = 0
        slots[SLOT_WORDS * slots[LAST_WAITING] + NEXT_WAITING] = slot
        slots[LAST_WAITING] = slot


@kernel
def is_possible(ends: Reals, slot: int, option: int) -> int:
    """Whether a listed unknown may still take the value in an option's slot."""
    value, own = ends[END_WORDS * option], END_WORDS * slot
    return int(ends[own] <= value <= -ends[own + 1] and ends[END_WORDS * option + 1] < inf)


@kernel
def cut(ends: Reals, slots: Integers, slot: int, side: int, bound: float, size: float) -> None:
    """Raise one side to a bound that came from numbers of this size, or note a conflict."""
    out_of_line()
    old, limit = ends[END_WORDS * slot + side], -ends[END_WORDS * slot + 1 - side]
    if not bound > old:
        return
    slack = _ROUNDING * max(size, abs(bound)) if max(size, abs(bound)) < inf else 0.0
    options = slots[SLOT_WORDS * slot + OPTIONS]
    if options > 0:
        nearest = inf
        for option in range(slot + 1, slot + 1 + options):
            value = ends[END_WORDS * option] * (1 - 2 * side)
            if bound - slack <= value < nearest and is_possible(ends, slot, option):
                nearest = value
        bound = nearest
    elif slots[SLOT_WORDS * slot + KIND] == WHOLE:
        bound -= slack
        if abs(bound) < 2.0**52:
            bound = float(math.ceil(bound))
    elif limit < bound <= limit + slack and not 0.0 < max(abs(limit), abs(bound)) < _MARKS:
        bound = limit
    if bound > limit:
        slots[CONFLICT] = 1
    elif bound > old:
        _store(ends, slots, slot, side, bound)


@kernel
def narrow(ends: Reals, slots: Integers, slot: int, low: float, high: float) -> None:
    out_of_line()
    cut(ends, slots, slot, 0, low, 0.0)
    cut(ends, slots, slot, 1, -high, 0.0)


@kernel
def _above(bound: float) -> float:
    return bound + max(_STRICT * abs(bound), TINY) if abs(bound) < inf else bound


@kernel
def _floor(x: float) -> float:
    return float(math.floor(x)) if abs(x) < 2.0**52 else x


@kernel
def _times(a: float, b: float) -> float:
    return 0.0 if a == 0.0 or b == 0.0 else a * b


@kernel
def _product(ends: Reals, slots: Integers, result: int, a: int, b: int) -> int:
    """Narrow the result to a * b. Gives whether it is narrower than that."""
    out_of_line()
    low, high = inf, -inf
    for corner in range(4):
        first, second = corner % 2, corner // 2
        value = _times(ends[END_WORDS * a + first], ends[END_WORDS * b + second])
        value = value if first == second else -value
        low, high = min(low, value), max(high, value)
    narrow(ends, slots, result, low, high)
    return int(ends[END_WORDS * result] > low or ends[END_WORDS * result + 1] > -high)


@kernel
def _quotient(ends: Reals, slots: Integers, result: int, a: int, b: int) -> None:
    """Narrow the result to a / b, for the values of b that are not 0."""
    out_of_line()
    flip = int(ends[END_WORDS * b] < 0.0)
    least, most = ends[END_WORDS * b + flip], -ends[END_WORDS * b + 1 - flip]
    if least >= 0.0 and most > 0.0:
        for side in range(2):
            top = ends[END_WORDS * a + (side + flip) % 2]
            bound = top / most if top >= 0.0 else top / least if least > 0.0 else -inf
            cut(ends, slots, result, side, max(bound, 1e-300) if top > 0.0 else bound, 0.0)


@kernel
def _not_zero(ends: Reals, slot: int) -> int:
    return int(ends[END_WORDS * slot] > 0.0 or ends[END_WORDS * slot + 1] > 0.0)


@kernel
def _revise_sum(ends: Reals, slots: Integers, result: int, a: int, b: int) -> None:
    for side in range(2):
        first, second = ends[END_WORDS * a + side], ends[END_WORDS * b + side]
        cut(ends, slots, result, side, first + second, abs(first))
        total = ends[END_WORDS * result + side]
        if total > first + second:
            for turn in range(2):
                part, other = (a, b) if turn == 0 else (b, a)
                minus = ends[END_WORDS * other + 1 - side]
                bound = total + minus
                if total > 0.0 and bound == minus:  # too small to be added, but it must count
                    bound = _above(minus)
                cut(ends, slots, part, side, bound, abs(minus))


@kernel
def _order(ends: Reals, slots: Integers, a: int, b: int, strictly: int) -> None:
    """Narrow both so that a is below b, or at least not above it."""
    out_of_line()
    low, minus_high = ends[END_WORDS * a], ends[END_WORDS * b + 1]
    cut(ends, slots, b, 0, _above(low) if strictly else low, 0.0)
    cut(ends, slots, a, 1, _above(minus_high) if strictly else minus_high, 0.0)


@kernel
def _below(ends: Reals, a: int, b: int) -> int:
    return int(-ends[END_WORDS * a + 1] < ends[END_WORDS * b])


@kernel
def _not_below(ends: Reals, a: int, b: int) -> int:
    return int(ends[END_WORDS * a] >= -ends[END_WORDS * b + 1])


@kernel
def _revise_test(ends: Reals, slots: Integers, kind: int, result: int, a: int, b: int) -> None:
    yes, no = ends[END_WORDS * result] > 0.0, ends[END_WORDS * result + 1] > -1.0
    if kind == EQUAL:
        if yes:
            _order(ends, slots, a, b, 0)
            _order(ends, slots, b, a, 0)
        elif _below(ends, a, b) or _below(ends, b, a):
            narrow(ends, slots, result, 0.0, 0.0)
        elif _not_below(ends, a, b) and _not_below(ends, b, a):
            narrow(ends, slots, result, 1.0, 1.0)
        elif no and _not_below(ends, a, b):
            _order(ends, slots, b, a, 1)
        elif no and _not_below(ends, b, a):
            _order(ends, slots, a, b, 1)
    elif _below(ends, a, b) or _not_below(ends, a, b):
        truth = float(_below(ends, a, b) == int(kind == LESS))
        narrow(ends, slots, result, truth, truth)
    elif yes or no:
        if yes == (kind == LESS):
            _order(ends, slots, a, b, 1)
        else:
            _order(ends, slots, b, a, 0)


@kernel
def _revise_choice(ends: Reals, slots: Integers, result: int, test: int, a: int, b: int) -> None:
    if _below(ends, a, result) or _below(ends, result, a):
        if ends[END_WORDS * test] <= 0.0:
            narrow(ends, slots, test, 0.0, 0.0)
    elif (_below(ends, b, result) or _below(ends, result, b)) and ends[END_WORDS * test + 1] < 0.0:
        narrow(ends, slots, test, 1.0, 1.0)
    if ends[END_WORDS * test] == -ends[END_WORDS * test + 1]:
        chosen = a if ends[END_WORDS * test] > 0.0 else b
        _order(ends, slots, chosen, result, 0)
        _order(ends, slots, result, chosen, 0)
    else:
        for side in range(2):
            hull = min(ends[END_WORDS * a + side], ends[END_WORDS * b + side])
            cut(ends, slots, result, side, hull, 0.0)


@kernel
def _rising(kind: int, x: float, exponent: float) -> float:
    """Each function is extended to all numbers, since a branch that is not taken may hold any."""
    out_of_line()
    if kind == EXP:
        return math.exp(x)
    if kind == LOG:
        return math.log(x) if x > 0.0 else -inf
    return _floor(x) if kind == FLOOR else math.pow(max(x, 0.0), exponent)


@kernel
def _revise_rising(ends: Reals, slots: Integers, kind: int, result: int, a: int, b: int) -> None:
    exponent = ends[END_WORDS * b]
    inverse = EXP if kind == LOG else LOG if kind == EXP else kind
    for side in range(2):
        sign = 1.0 - 2.0 * side
        bound = sign * _rising(kind, sign * ends[END_WORDS * a + side], exponent)
        cut(ends, slots, result, side, bound, 0.0)
        end = ends[END_WORDS * result + side]
        if end > bound and kind == FLOOR:
            cut(ends, slots, a, side, _above(end - 1.0) if side else end, 0.0)
        elif end > bound:
            back = _rising(inverse, sign * end, 1.0 / exponent)
            if kind != EXP and side == 0:
                back = max(back, 1e-300)
            elif kind == LOG and back == 1.0 and end > 0.0:
                back = -_above(-1.0)
            cut(ends, slots, a, side, sign * back, float(kind == EXP))


@kernel
def _at_point(kind: int, x: float) -> float:
    """These functions narrow nothing until their argument is fixed."""
    if kind == NORMAL_CDF:
        return 0.5 * math.erfc(-x / math.sqrt(2.0))
    return math.sin(x) if kind == SINE else math.atan(x) if kind == ARCTAN else math.lgamma(x)


@kernel
def _revise_size(ends: Reals, slots: Integers, result: int, a: int) -> None:
    low, high = ends[END_WORDS * a], -ends[END_WORDS * a + 1]
    narrow(ends, slots, result, max(max(low, -high), 0.0), max(high, -low))
    least, most = ends[END_WORDS * result], -ends[END_WORDS * result + 1]
    narrow(ends, slots, a, least if low > -least else -most, -least if high < least else most)


@kernel
def _revise_table(
    ends: Reals, slots: Integers, lists: Integers, table: int, a: int, b: int, c: int
) -> None:
    """Keep the options of three listed unknowns that are part of an allowed combination."""
    second, third = slots[SLOT_WORDS * b + OPTIONS], slots[SLOT_WORDS * c + OPTIONS]
    for i in range(slots[SLOT_WORDS * a + OPTIONS]):
        for j in range(second * is_possible(ends, a, a + 1 + i)):
            for k in range(third * is_possible(ends, b, b + 1 + j)):
                if lists[table + (i * second + j) * third + k] and is_possible(ends, c, c + 1 + k):
                    slots[SLOT_WORDS * (a + 1 + i) + SUPPORTED] |= 1
                    slots[SLOT_WORDS * (b + 1 + j) + SUPPORTED] |= 2
                    slots[SLOT_WORDS * (c + 1 + k) + SUPPORTED] |= 4
    for place in range(3):
        slot, bit = a if place == 0 else b if place == 1 else c, 1 << place
        last, low, high = slot + 1 + slots[SLOT_WORDS * slot + OPTIONS], inf, -inf
        for option in range(slot + 1, last):
            if slots[SLOT_WORDS * option + SUPPORTED] & bit:
                low, high = min(low, ends[END_WORDS * option]), ends[END_WORDS * option]
        narrow(ends, slots, slot, low, high)
        for option in range(slot + 1, last):
            if slots[SLOT_WORDS * option + SUPPORTED] & bit:
                slots[SLOT_WORDS * option + SUPPORTED] -= bit
            elif low < ends[END_WORDS * option] < high and is_possible(ends, slot, option):
                _store(ends, slots, option, 1, inf)
                _store(ends, slots, slot, 0, ends[END_WORDS * slot])


@kernel
def revise(ends: Reals, slots: Integers, rules: Integers, lists: Integers, rule: int) -> None:
    out_of_line()
    at = RULE_WORDS * rule
    kind, result, a, b = rules[at], rules[at + 1], rules[at + 2], rules[at + 3]
    if kind == ADD:
        _revise_sum(ends, slots, result, a, b)
    elif kind == MULTIPLY:
        if _product(ends, slots, result, a, b):
            if _not_zero(ends, result) or _not_zero(ends, b):
                _quotient(ends, slots, a, result, b)
            if _not_zero(ends, result) or _not_zero(ends, a):
                _quotient(ends, slots, b, result, a)
    elif kind == DIVIDE:
        _quotient(ends, slots, result, a, b)
        if _not_zero(ends, b):
            _product(ends, slots, a, result, b)
            if _not_zero(ends, a):
                _quotient(ends, slots, b, a, result)
    elif kind == MAXIMUM:
        high = -min(ends[END_WORDS * a + 1], ends[END_WORDS * b + 1])
        narrow(ends, slots, result, max(ends[END_WORDS * a], ends[END_WORDS * b]), high)
        for turn in range(2):
            part, other = (a, b) if turn == 0 else (b, a)
            low = ends[END_WORDS * result] if _below(ends, other, result) else -inf
            narrow(ends, slots, part, low, -ends[END_WORDS * result + 1])
    elif kind == ABS:
        _revise_size(ends, slots, result, a)
    elif kind == WHERE:
        _revise_choice(ends, slots, result, a, b, rules[at + 4])
    elif kind == TABLE:
        _revise_table(ends, slots, lists, result, a, b, rules[at + 4])
    elif kind >= SINE:
        if ends[END_WORDS * a] == -ends[END_WORDS * a + 1]:
            value = _at_point(kind, ends[END_WORDS * a])
            narrow(ends, slots, result, value, value)
    elif kind >= LESS:
        _revise_test(ends, slots, kind, result, a, b)
    elif kind != NONE:
        _revise_rising(ends, slots, kind, result, a, b)
