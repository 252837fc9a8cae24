"""Themes whose structure is hard: free weights, recursions, zeros, long ranges and two modes."""

import numpy as np

from tests.random_models import formulas as f
from tests.random_models.formulas import (
    FAMILIES,
    UNSAID,
    Formula,
    combine,
    minus,
    number,
    plus,
    times,
)
from tests.random_models.nodes import Node, Rule, Tie
from tests.random_models.themes import observe, reveal, show

_POWER = "({0} ** {1})", "pow({0}, {1})", np.power
_LONGEST_SERIES = 6  # whose hidden states leave an exact answer within reach


def _noisy(g, mean, rows=1, sd=1.0):
    return show(g, g.new("normal sd", mean, sd, rows=rows))


def _now(name):
    """Another node's element at the time that a serial node is being defined for."""
    return Formula(f"{name}[t]", f"{name}[@]", lambda state: state[name][:, [state["t"]]])


def _weights(g, rows):
    """Weights that sum to 1 nowhere, everywhere, or only where their parent is not."""
    centre, form = g.pick([12.0, -9.0, 40.0, 0.0]), g.choose(6)
    if form < 3:
        near = g.given(centre + g.rng.choice([-0.5, 0.0, 0.5], rows))
        gap = minus(g.read(g.new("normal sd", centre, 1.0)), near)
        gap = times(-1, gap) if centre < 0 else gap
    if form == 0:
        return [number(1.0), combine(*_POWER, number(10.0), gap)]
    if form == 1:
        return [number(0.3), number(0.7), combine(*f.MAXIMUM, plus(gap, 1.0), number(0.0))]
    if form == 2:
        return [combine(*f.EXPIT, times(-3.0, gap)), combine(*f.EXP, gap), number(0.0)]
    if form == 3:
        p = g.access("probability", 0)
        return [times(p, p), times(g.pick([2, 1]), p, minus(1, p)), times(minus(1, p), minus(1, p))]
    if form == 4:
        shares = g.vector("dirichlet", (3,))
        return [
            times(g.lookup(shares, number(k)), g.expression("exposure", rows)) for k in range(3)
        ]
    size = g.pick([1.0, 1e-12, 1e9])
    return [times(size, g.access("positive", 0)) for _ in range(g.pick([2, 3]))]


def free_weights(g, rows):
    """Categorical and multinomial nodes whose weights must be divided by their sum."""
    parts = _weights(g, rows)
    weights, width = g.stacked(parts, rows), len(parts)
    if g.chance(0.5):
        observe(g, "multinomial", rows, [weights, number(g.pick([20, 3]))], width)
    elif g.chance(0.5):
        observe(g, "categorical", rows, [weights], width)
    else:
        _noisy(g, g.read(g.new("categorical", weights, rows=rows, options=width)), rows, 0.5)


def recursion(g, rows):
    """A series that a formula defines, perhaps with a floor, from a flat prior or random shocks."""
    rows, name, form = min(max(rows, 4), 8), g.name("s"), g.choose(4)
    last, first = g.last(name), number(1.0)
    if form == 0:
        drift = g.read(g.new("improper", typical=("normal", 0.0, 1.0)))
        step = plus(times(g.pick([0.5, 1.0, -0.8]), last), drift)
    elif form == 1:
        growth = times(g.access("probability", 0), last, minus(1, times(0.3, last)))
        catch = times(0.3, g.access("positive", 0))
        step = combine(*f.MAXIMUM, minus(plus(last, growth), catch), number(0.001))
    elif form == 2:
        shock = g.new(
            *g.pick([("normal", 0.0, 2.0), ("poisson", 0.8), ("bernoulli", 0.4)]), rows=rows
        )
        step = plus(times(g.expression("probability", 0), last), _now(shock.name))
    else:
        first = g.access("real", 0)
        step = plus(times(g.access("probability", 0), last), g.expression("real", 0))
    node = g.add(
        Node(name, "real", Rule(None, [first]), (rows,), step=Rule(None, [step]), extreme=True)
    )
    _noisy(g, g.read(node), rows, g.pick([1.0, 0.2]))


def running_total(g, rows):
    """Removals from a stock, sums of the values so far, and a sum with a random end."""
    rows, form = min(max(rows, 2), 4), g.choose(4)
    if form == 0:
        chance, left = (
            g.expression("probability", 0),
            plus(g.pick([10, 4]), g.expression("count", 0)),
        )
        for _ in range(rows):
            removed = g.read(g.new("binomial", chance, left))
            rule = Rule(None, [minus(left, removed)])
            left = g.read(g.add(Node(g.name("f"), "count", rule, extreme=True)))
        _noisy(g, left)
    elif form == 1:
        _removals(g, rows)
    elif form == 2:
        node = g.node(g.pick(["count", "real", "positive", "binary"]), (rows,))
        name = node.name
        sums = Formula(f"gg.cumsum({name})", f"sum({name}[1:@])", lambda s: s[name].cumsum(axis=1))
        _noisy(g, sums, rows)
    else:
        end, terms = g.read(g.new("range", rows)), g.lookup(g.new("normal", 1.0, 1.0, rows=rows))
        total = combine(
            f"gg.where(np.arange({rows}) < {{0}}, {{1}}, 0).sum()",
            f"sum({terms.python}[1:{{0}}])",
            lambda n, x: (x * (np.arange(rows) < n[..., None])).sum(axis=-1),
            end,
            terms,
        )
        _noisy(g, total)


def _removals(g, rows):
    """The stock and the removals define each other in one loop, as in a chain-binomial epidemic."""
    name, stock, size = g.name("k"), g.name("left"), g.pick([10, 6, 30])
    left = Formula(
        UNSAID, f"{stock}[@]", lambda s: size - s[name][:, : s["t"]].sum(axis=1)[:, None]
    )
    first = later = g.expression("probability", 0)
    if g.chance(0.4):
        later = minus(1, combine(*_POWER, number(0.8), g.last(name)))
    family = FAMILIES["binomial"]
    preamble = (
        f"{stock}[1] <- {size}\nfor (i in 1:{rows}) {{ {stock}[i + 1] <- {stock}[i] - {name}[i] }}"
    )
    rule, step = Rule(family, [first, size]), Rule(family, [later, left])
    node = g.add(Node(name, "count", rule, (rows,), step=step, extreme=True, preamble=preamble))
    if g.chance(0.5):
        show(g, g.new("binomial", 0.6, g.read(node), rows=rows))
    else:
        _noisy(
            g,
            Formula(UNSAID, f"{stock}[{rows + 1}]", lambda s: size - s[name].sum(axis=1)[:, None]),
        )


def switches(g, rows):
    """A state of 0 makes its children 0: occupancy, survival and zero inflation."""
    chance = g.expression("probability", 0, eager=0.8)
    if g.chance(0.4):
        rows, name, family = min(max(rows, 3), _LONGEST_SERIES), g.name("s"), FAMILIES["bernoulli"]
        first = Rule(family, [g.pick([1.0, 0.8])])
        step = Rule(family, [times(chance, g.last(name))])
        state = g.read(g.add(Node(name, "binary", first, (rows,), step=step)))
    else:
        state = g.read(g.new("bernoulli", chance, rows=rows))
    if g.chance(0.4):  # a second hidden layer, which the first can pin to 0
        inner = g.pick([("bernoulli", 0.7), ("poisson", 2.0)])
        state = g.read(g.new(inner[0], times(state, inner[1]), rows=rows))
        reveal(g, g.new("binomial", g.expression("probability", 0), state, rows=rows))
        return
    name = g.pick(["bernoulli", "binomial", "poisson"])
    size = g.expression("positive" if name == "poisson" else "probability", rows, eager=0.8)
    reveal(g, g.new(name, times(state, size), *[4] * (name == "binomial"), rows=rows))


def zero_tables(g, rows):
    """A chain or a network of labels whose tables forbid some pairs."""

    def table():
        forms = [np.triu(np.ones((3, 3))), np.eye(3) + np.eye(3)[[1, 2, 0]], np.eye(3)[[1, 2, 0]]]
        forms.append(np.eye(3) + (g.rng.random((3, 3)) < 0.4))
        return g.pick(forms) * g.rng.choice([1.0, 2.0, 4.0], (3, 3))

    rows, family = min(max(rows, 3), _LONGEST_SERIES), FAMILIES["categorical"]
    first = Rule(family, [g.weights(0, 3)])
    if g.chance(0.6):
        name = g.name("s")
        last, weights = g.last(name, 1), g.row_of
        if g.chance(0.4):  # as in a multistate model: stay, move on, or stay for ever
            p, q = g.access("probability", 0), g.access("probability", 0)
            here = [
                combine("(1 * ({0} == {1}))", "({0} == {1})", np.equal, last, number(k))
                for k in range(3)
            ]
            on = [times(here[0], minus(1, p)), times(here[1], minus(1, q))]
            parts = [times(here[0], p), plus(on[0], times(here[1], q)), plus(on[1], here[2])]
            step = Rule(family, [g.stacked(parts, 0)])
        else:
            step = Rule(family, [weights(table(), last)])
        node = g.add(Node(name, "label", first, (rows,), step=step, options=3))
    else:
        parent = g.add(Node(g.name("l"), "label", first, (2,), options=3))
        weights = g.row_of(table(), g.lookup(parent, g.index(2, rows, False)))
        node = g.new("categorical", weights, rows=rows, options=3)
    if g.chance(0.6):
        reveal(g, g.new("categorical", g.row_of(table(), g.read(node)), rows=rows, options=3))
    else:
        _noisy(g, g.read(node), rows)


def moving_support(g, rows):
    """A label that shifts or stretches its child's support, perhaps clear of where it was."""
    rows = min(rows, 3)
    prior = g.pick(
        [("bernoulli", g.expression("probability", 0)), ("binomial", 0.4, 2), ("poisson", 0.7)]
    )
    label = g.read(g.new(*prior, rows=g.pick([rows, 0])))
    start, form = times(g.pick([2.0, 1.0, 0.5]), label), g.choose(4)
    if form < 2:
        node = g.new("between", start, plus(start, 1.0), rows=rows)
    elif form == 2:
        rule = Rule(FAMILIES["normal sd"], [0.5, 2.0], start, plus(start, 1.0))
        node = g.add(Node(g.name("r"), "real", rule, (rows,), extreme=True))
    else:
        node = g.new("pareto", 2.0, plus(start, 1.0), rows=rows)
    _noisy(g, g.read(node), rows, g.pick([0.5, 1.5]))


def hidden_sum(g, rows):
    """Counts whose sum is fixed by a chance of 1, and flags of which only a function is seen."""
    rows, form = min(rows, 2), g.choose(4)
    if form == 3:
        flags = g.new("bernoulli", g.pick([0.1, 0.3]), rows=g.pick([4, 13]))
        total = g.reduced(flags, "sum", 0)
        odd = combine("({0} % 2)", "({0} - 2 * trunc({0} / 2))", lambda x: x % 2, total)
        show(g, g.new("bernoulli", odd, rows=1))
        return
    parts = [g.read(g.new("poisson", g.expression("positive", 0), rows=rows)) for _ in range(2)]
    if form == 1:
        parts[1] = g.read(g.new("binomial", g.expression("probability", 0), 3, rows=rows))
    total = g.new("binomial", 1.0, plus(*parts), rows=rows)
    if form == 2:
        show(g, g.new("binomial", 0.7, g.read(total), rows=rows))
    else:
        show(g, total)


def tight_sum(g, rows):
    """Counts whose sum is seen with a small error, or is pressed against a bound."""
    rows = min(rows, 2)
    total = plus(*(g.read(g.node(g.pick(["count", "count", "binary"]), (rows,))) for _ in range(2)))
    total = plus(total, g.read(g.new("poisson", 3.0, rows=rows)))
    if g.chance(0.7):
        _noisy(g, total, rows, g.pick([0.01, 0.3]))
    else:
        show(g, g.new("binomial", 0.98, total, rows=rows))


def seen_tally(g, rows):
    """Flags whose running count is seen exactly at its end, so that none can change alone."""
    rows, name = min(max(rows, 3), _LONGEST_SERIES), g.name("s")
    flags = g.new("bernoulli", g.expression("probability", rows), rows=rows)
    first = Rule(None, [g.lookup(flags, number(0))])
    step = Rule(None, [plus(g.last(name), _now(flags.name))])
    tally = g.add(Node(name, "count", first, (rows,), step=step, extreme=True))
    end = g.lookup(tally, number(rows - 1))
    test = combine(*f.operator("==", np.equal), end, number(int(g.pilot[name][0, -1])))
    g.ties.append(Tie(g.name("c"), test, 1, True))
    _noisy(g, g.read(g.pick([flags, tally])), rows)


def change_point(g, rows):
    """One change among hundreds of rows. The data may have three, which gives local modes."""
    rows, name = g.pick([300, 1000, 120]), g.pick(["normal sd", "poisson"])
    priors = [("range", rows), ("range", rows), ("between", 0, rows), ("geometric", 3 / rows)]
    place, time = g.read(g.new(*g.pick(priors))), np.arange(rows)
    levels = [number(1.0), number(2.0)]
    if rows < 1000 and g.chance(0.5):
        levels = [g.read(g.new("gamma", 20 * k, 20.0)) for k in (1.0, 2.0)]
    before = combine(*f.operator("<", np.less), g.given(time), place)
    node = show(
        g, g.new(name, combine(*f.WHERE, before, *levels), *[1.0] * (name != "poisson"), rows=rows)
    )
    if g.chance(0.6):
        means = 1.0 + np.searchsorted(np.array([0.45, 0.6, 0.82]) * rows, time) % 2
        node.seen = 1.0 * (g.rng.poisson(means) if name == "poisson" else g.rng.normal(means))


def long_count(g, rows):
    """An unknown number of trials, in the hundreds or thousands."""
    priors = [("range", 2000), ("poisson", 600.0), ("geometric", 0.002), ("binomial", 0.3, 5000)]
    size, rows = g.read(g.new(*g.pick(priors))), min(rows, 5)
    chance = g.read(g.new("beta", 30.0, 70.0)) if g.chance(0.5) else number(0.3)
    if g.chance(0.7):
        show(g, g.new("binomial", chance, size, rows=rows))
    else:
        show(g, g.new("poisson", plus(times(chance, size), 0.5), rows=rows))


def two_modes(g, rows):
    """Data that tell a value's size and not its sign."""
    node = g.new("normal sd", g.pick([3.0, 0.0, -1.0]), 10.0, typical=("normal", 4.0, 1.0))
    _noisy(g, combine(*g.pick([f.SQUARE, f.ABS]), g.read(node)), min(rows, 3))
