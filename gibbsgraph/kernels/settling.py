"""Giving each unknown of a network of rules a value that the rules allow.

`kernels.narrowing` describes the network. `lists` begins with the rules that use each slot.
"""

import math
from math import inf

from gibbsgraph.kernels.abi import Integers, Reals, kernel
from gibbsgraph.kernels.machine import out_of_line
from gibbsgraph.kernels.narrowing import (
    CHANGED_BEFORE,
    CONFLICT,
    END_WORDS,
    FIRST_USE,
    KIND,
    LAST_WAITING,
    NEXT_CHANGED,
    NEXT_WAITING,
    NONE,
    OPTIONS,
    REAL_UNKNOWN,
    RULE_WORDS,
    SLOT_WORDS,
    TABLE,
    WHOLE,
    is_possible,
    narrow,
    revise,
)

# What is wanted of an unknown: a value, a step by which to leave it, and a random share of a step.
WISH, STEP, SHARE = range(3)
WISH_WORDS = 3

_ROUNDS = 12  # of passes; a chain needs two, and bounds that chase each other would never end
# The revisions that one choice may spend on slots that it narrows without fixing them. A running
# total is narrowed to its very end by each choice, which would take quadratic time.
_LOOK_AHEAD = 200
_TRIES = 120  # values for one unknown
_SINGLE_STEPS = 16  # each way, before the steps start to grow


@kernel
def _close(ends: Reals, slots: Integers, keep: int) -> int:
    """Commit or undo the changes. Gives how many real unknowns they narrowed."""
    out_of_line()
    slot, count = slots[NEXT_CHANGED], 0
    while slot > 0:
        own, old = END_WORDS * slot, END_WORDS * slot + 2
        source, target = (own, old) if keep else (old, own)
        ends[target], ends[target + 1] = ends[source], ends[source + 1]
        words = SLOT_WORDS * slot
        count += int(slots[words + KIND] == REAL_UNKNOWN)
        slot = slots[words + NEXT_CHANGED]
        slots[words + NEXT_CHANGED], slots[words + NEXT_WAITING] = -1, -1
    slots[NEXT_CHANGED], slots[NEXT_WAITING], slots[LAST_WAITING], slots[CONFLICT] = 0, 0, 0, 0
    return count


@kernel
def _is_stale(slots: Integers, rules: Integers, rule: int, turn: int) -> int:
    """Whether one of a rule's slots has changed in this pass or the last."""
    at = RULE_WORDS * rule
    for place in range(2 if rules[at] == TABLE else 1, RULE_WORDS):
        words = SLOT_WORDS * rules[at + place]
        if slots[words + NEXT_CHANGED] >= 0 or slots[words + CHANGED_BEFORE] == turn:
            return 1
    return 0


@kernel
def _narrow_all(
    ends: Reals, slots: Integers, rules: Integers, lists: Integers, stages: Integers, count: int
) -> int:
    """Pass over the stages from first to last and back, until nothing changes.

    A stage is a run of rules in which arguments come before results. A rule that cannot hold is
    dropped, so that it is the one to be reported. Gives the number of those.
    """
    dropped = 0
    for turn in range(_ROUNDS):
        for place in range(count):
            stage = place if turn % 2 == 0 else count - 1 - place
            first, length = stages[stage], stages[stage + 1] - stages[stage]
            for k in range(2 * length - 1):
                rule = first + min(k, 2 * length - 2 - k)
                if turn == 0 or _is_stale(slots, rules, rule, turn):
                    revise(ends, slots, rules, lists, rule)
                if slots[CONFLICT]:
                    rules[RULE_WORDS * rule], slots[CONFLICT] = NONE, 0
                    dropped += 1
        if slots[NEXT_CHANGED] == 0:
            break
        slot = slots[NEXT_CHANGED]
        while slot > 0:
            slots[SLOT_WORDS * slot + CHANGED_BEFORE] = turn + 1
            slot = slots[SLOT_WORDS * slot + NEXT_CHANGED]
        _close(ends, slots, 1)
    return dropped


@kernel
def _suppose(
    ends: Reals, slots: Integers, rules: Integers, lists: Integers, chosen: int, value: float
) -> int:
    """Fix a slot and follow the consequences. Gives 0, with nothing changed, at a conflict."""
    out_of_line()
    narrow(ends, slots, chosen, value, value)
    allowance = _LOOK_AHEAD
    while slots[NEXT_WAITING] > 0 and not slots[CONFLICT]:
        slot = slots[NEXT_WAITING]
        words = SLOT_WORDS * slot
        slots[NEXT_WAITING], slots[words + NEXT_WAITING] = slots[words + NEXT_WAITING], -1
        if slots[NEXT_WAITING] == 0:
            slots[LAST_WAITING] = 0
        first, last = slots[words + FIRST_USE], slots[words + SLOT_WORDS + FIRST_USE]
        # A slot is fixed or loses an option only a few times, so that is always followed.
        if ends[END_WORDS * slot] == -ends[END_WORDS * slot + 1] or slots[words + OPTIONS] > 0:
            allowance += 4 * (last - first)
        elif last - first <= allowance:
            allowance -= last - first
        else:
            continue
        for use in range(first, last):
            revise(ends, slots, rules, lists, lists[use])
    if slots[CONFLICT]:
        _close(ends, slots, 0)
        return 0
    return 1


@kernel
def _candidate(
    low: float, high: float, start: float, step: float, whole: int, attempt: int
) -> float:
    """Values ever further from the start, on each side in turn; or infinity, to be passed over."""
    steps, sign = (attempt + 1) // 2, 1.0 if attempt % 2 else -1.0
    room = high - start if sign > 0.0 else start - low
    growth = math.pow(2.0, float(max(steps - _SINGLE_STEPS, 0)))
    distance = min(steps, _SINGLE_STEPS) * growth
    if whole:
        before = distance / 2.0 if growth > 1.0 else distance - 1.0
        return start + sign * min(distance, room) if before < room else inf
    distance *= step / 4.0
    return start + sign * (distance * room / (distance + room) if 0.0 < room < inf else distance)


@kernel
def _choose(
    ends: Reals,
    slots: Integers,
    rules: Integers,
    lists: Integers,
    slot: int,
    wish: float,
    step: float,
    share: float,
) -> int:
    """Fix an unknown at its wish, or else nearby. Gives 0 if no value that was tried will do."""
    low, high = ends[END_WORDS * slot], -ends[END_WORDS * slot + 1]
    options, whole = slots[SLOT_WORDS * slot + OPTIONS], slots[SLOT_WORDS * slot + KIND] == WHOLE
    for attempt in range(2 * options):
        option = slot + 1 + (attempt + int(share * options)) % options
        value = ends[END_WORDS * option]
        is_next = (value == wish) == (attempt < options) and is_possible(ends, slot, option)
        if is_next and _suppose(ends, slots, rules, lists, slot, value):
            return 1
    if options > 0:
        return 0
    if not (low <= wish <= high if whole else low < wish < high):
        end, sign = (low, 1.0) if wish <= low else (high, -1.0)
        depth = share * min(high - low, 2.0 * min(step, max(abs(end) / 5.0, 1.0)))
        if whole:
            depth = float(math.floor(depth))
        elif _suppose(ends, slots, rules, lists, slot, end + sign * depth):
            depth /= _close(ends, slots, 0)  # leave room for the others that it hems in
        wish = end + sign * depth
    for attempt in range(_TRIES):
        value = _candidate(low, high, wish, min(step, high - low), int(whole), attempt)
        if abs(value) < inf and _suppose(ends, slots, rules, lists, slot, value):
            return 1
    return 0


@kernel
def settle_network(
    ends: Reals,
    slots: Integers,
    rules: Integers,
    lists: Integers,
    stages: Integers,
    stage_count: int,
    turns: Integers,
    wishes: Reals,
    count: int,
) -> int:
    """Narrow the slots of the stages, then fix unknowns in turn. Gives the rules that cannot hold.

    An unknown for which no value will do is left open.

    A turn is an unknown's slot, and 0 or the slot of a count's centre given its parents. If that
    is fixed, the count is wished near it, so that a recursion follows the choices made so far.
    """
    dropped = _narrow_all(ends, slots, rules, lists, stages, stage_count)
    for turn in range(count):
        slot, centre, at = turns[2 * turn], END_WORDS * turns[2 * turn + 1], WISH_WORDS * turn
        wish, step, share = wishes[at + WISH], wishes[at + STEP], wishes[at + SHARE]
        if centre > 0 and ends[centre] == -ends[centre + 1] and abs(ends[centre]) < 2.0**52:
            step = max(math.sqrt(abs(ends[centre])), 1.0)
            wish = float(math.floor(ends[centre] + (share - 0.5) * step + 0.5))
        if ends[END_WORDS * slot] < -ends[END_WORDS * slot + 1]:
            _close(ends, slots, _choose(ends, slots, rules, lists, slot, wish, step, share))
    return dropped
