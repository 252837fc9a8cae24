"""The likelihoods that a random model is grown from. Each tends to call on one pass."""

import numpy as np

from tests.random_models import formulas as f
from tests.random_models.formulas import FAMILIES, SCALARS, combine, minus, number, plus, times
from tests.random_models.grammar import Untame
from tests.random_models.nodes import Node, Rule, Tie

_LOCATED = ["t", "laplace", "logistic", "cauchy", "log normal"]
_LIFETIMES = [
    "exponential",
    "weibull",
    "weibull scale",
    "erlang",
    "normal",
    "log normal",
    "logistic",
]


def observe(g, name, rows, given=(), width=0, censored=False):
    family = FAMILIES[name]
    if family.rank:
        node = g.vector(name, (rows, width), given)
    else:
        rule = g.rule(name, rows, width, given)
        node = g.add(Node(g.name("y"), family.kind, rule, (rows,), options=width))
    reveal(g, node, censored)
    return node


def show(g, node):
    """Observe every element."""
    node.seen = np.array(g.pilot[node.name][0])
    return node


def reveal(g, node, censored=False, unit=1.0):
    """Observe it, perhaps with rows that are missing, coarsened, or censored within a `unit`."""
    truth, rows = g.pilot[node.name][0], node.shape[0]
    hidden = g.rng.random(rows) < (0.5 if censored else 0.3 * g.chance(0.4))
    node.seen = truth.copy()
    node.seen[hidden] = np.nan
    if node.event and g.chance(0.4):
        row = g.choose(rows)
        node.seen[row] = truth[row]
        node.seen[row, : 2 if node.kind == "count" else 1] = np.nan
    elif node.kind == "label" and hidden.any() and not node.rule.lower and not node.rule.upper:
        extra = hidden[:, None] & (g.rng.random((rows, node.options)) < 0.6)
        node.allowed = extra | (truth[:, None] == np.arange(node.options))
        node.seen = np.where(node.allowed.sum(axis=1) == 1, truth, np.nan)
    elif not node.event and not node.base and hidden.any() and (censored or g.chance(g.wild)):
        gaps = (
            g.rng.integers(1, 3, (2, rows))
            if node.rule.family.discrete
            else g.rng.uniform(0.1, 0.9, (2, rows))
        )
        if node.kind in ("positive", "probability"):
            gaps = gaps * truth
        elif node.kind == "real":
            gaps = gaps * unit
        sides = g.rng.choice(g.pick([[0], [0], [1], [0, 1, 2], [0, 3]]), rows)
        lower = np.where(hidden & (sides % 2 == 0), truth - gaps[0], -np.inf)
        node.bounds = lower, np.where(hidden & np.isin(sides, (1, 2)), truth + gaps[1], np.inf)


def anything(g, rows):
    name = g.pick(list(SCALARS))
    kinds, width = FAMILIES[name].parameters.split(), 3 * (name == "categorical")
    observe(g, name, rows, [g.expression(kind, rows, width, eager=1) for kind in kinds[:1]], width)


def gaussian(g, rows):
    observe(g, g.pick(["normal", "normal sd", "normal var"]), rows, [g.linear(rows)])


def heavy_tails(g, rows):
    observe(g, g.pick(_LOCATED), rows, [g.linear(rows)])


def regression(g, rows):
    name, link = g.pick(
        [
            ("bernoulli logit", None),
            ("binomial logit", None),
            ("bernoulli", f.PROBIT),
            ("binomial", f.PROBIT),
            ("overdispersed", f.EXP),
            ("geometric", f.EXPIT),
            ("poisson", f.EXP),
            ("poisson", f.EXP),
            ("weibull", f.EXP),
        ]
    )
    predictor = g.linear(rows)
    observe(g, name, rows, [combine(*link, predictor) if link else predictor])


def layer(g, rows):
    prior, name = g.pick(
        [
            ("gamma", "poisson"),
            ("beta", "binomial"),
            ("dirichlet", "multinomial"),
            ("gamma", "exponential"),
            ("beta", "negative binomial"),
            ("dirichlet", "categorical"),
        ]
    )
    count, width = g.pick([rows, 2]), 3 * (prior == "dirichlet")
    shape = combine(*f.PLUS, number(1.0), g.access("positive", 0 if width else count))
    if width:
        node = g.vector(prior, (count, width), [g.stacked([shape, number(2.0), shape], 0)])
    else:
        node = g.add(
            Node(g.name("h"), FAMILIES[prior].kind, g.rule(prior, count, 0, [shape]), (count,))
        )
    found = (
        g.run(node, rows) if count == rows else g.lookup(node, g.index(2, rows, g.chance(g.wild)))
    )
    if prior == "gamma":
        found = combine(*f.TIMES, found, g.expression(g.pick(["exposure", "positive"]), rows))
    observe(g, name, rows, [found], width)


def censored_layer(g, rows):
    """Both the layer and its children's censored values may be integrated out, and redrawn."""
    count = g.pick([rows, 2])
    shape = plus(g.pick([2.0, 4.0]), g.access("positive", 0, "scalar"))
    node = g.new("gamma", shape, g.expression("positive", 0, eager=0.2), rows=count, extreme=False)
    if g.chance(0.3):
        _censored_parents(g, g.lookup(node, number(0)), max(rows, 2))
        return
    rate = g.read(node) if count == rows else g.lookup(node, g.index(2, rows, False))
    name = g.pick(["exponential", "exponential", "weibull", "erlang", "poisson", "normal"])
    given = {"weibull": [rate, 1.5], "normal": [0.0, rate]}.get(name, [rate])
    child = g.new(name, *given, rows=rows)
    reveal(g, child, censored=True)
    if g.chance(0.3):
        g.new("normal sd", times(rate, g.read(child)), 1.0, rows=rows)


def _censored_parents(g, rate, rows):
    """Rates that are censored, over lifetimes of which nothing is known. The rates come first."""
    parent = show(g, g.new("exponential", rate, rows=rows))
    child = show(g, g.new("exponential", g.read(parent), rows=rows))
    hidden, unbounded = np.arange(rows) % 2 == 0, np.full(rows, np.inf)
    parent.bounds = np.where(hidden, 0.5 * parent.seen, -np.inf), unbounded
    child.bounds = np.where(hidden, 0.0, 0.5 * child.seen), unbounded
    parent.seen[hidden] = child.seen[hidden] = np.nan


def effects(g, rows):
    """A normal layer with an unknown scale, under children that are not normal."""
    rows, spread = max(rows, 4), g.access("positive", 0)
    prior = g.pick(["normal", "normal sd"])
    effect = g.read(g.new(prior, g.access("real", 0), spread, rows=rows, extreme=False))
    name, link = g.pick([("poisson", f.EXP), ("binomial", f.EXPIT), ("exponential", f.EXP)])
    observe(g, name, rows, [combine(*link, effect)])


def many_rows(g, rows):
    """Normal rows that are reduced to a few."""
    rows, g.eager = g.pick([(110, g.eager), (12, True)])
    slope = times(g.expression("covariate", rows), g.access("real", 0))
    mean = plus(g.access("real", rows, g.pick(["scalar", "group"])), slope)
    spread = g.access("positive", rows, g.pick(["scalar", "scalar", "group"]))
    observe(g, g.pick(["normal", "normal sd", "log normal"]), rows, [mean, spread])


def many_labels(g, rows):
    """Labels that are drawn in one pass with the sums for the nodes that they select."""
    g.eager, rows, options = True, 18, g.pick([2, 3])
    label = g.read(g.new("categorical", g.weights(0, options), rows=rows, options=options))
    centres = g.given(1.0 + 3 * np.arange(options))  # apart, so that labels do not switch
    name, prior = g.pick(
        [("normal", ("normal", centres, 2.0)), ("poisson", ("gamma", centres, 1.0))]
    )
    observe(g, name, rows, [g.lookup(g.new(*prior, rows=options), label)])


def topics(g, rows):
    """Labels whose every term is a Dirichlet probability."""
    label = g.new("categorical", g.lookup(g.vector("dirichlet", (2,))), rows=rows, options=2)
    words = g.lookup(g.vector("dirichlet", (2, 3)), g.read(label))
    observe(g, "categorical", rows, [words], 3)


def lattice(g, rows):
    """Two-valued cells on a grid, with a pull between neighbours."""
    cells = np.arange(400).reshape(g.pick([(20, 20), (10, 40)]))
    node = g.new("bernoulli", g.pick([0.5, 0.3]), rows=cells.size)
    pull = times(-0.3, combine(*f.MINIMUM, g.expression("positive", 0), number(1.5)))
    for a, b in ((cells[1:], cells[:-1]), (cells[:, 1:], cells[:, :-1])):
        gap = minus(*(g.lookup(node, g.given(end.ravel())) for end in (a, b)))
        g.ties.append(Tie(g.name("c"), times(pull, combine(*f.SQUARE, gap)), a.size, False))
    show(g, g.new("normal sd", g.read(node), 1.0, rows=cells.size))


def mixture(g, rows, serial=False):
    options = g.pick([2, 3])
    label = g.index(options, rows, True, serial)
    name = g.pick(
        ["normal", "categorical", "poisson", "bernoulli", "normal sd", "t", "exponential"]
    )
    if name == "categorical":
        observe(g, name, rows, [g.weights_by(label, options, 3)], 3)
    else:
        kind = FAMILIES[name].parameters.split()[0]
        observe(g, name, rows, [g.lookup(g.node(kind, (options,)), label)])


def hidden_chain(g, rows):
    mixture(g, max(rows, 3), serial=True)


def series(g, rows):
    kind, rows = g.pick(["real", "real", "count", "binary", "label", "positive"]), max(rows, 3)
    node = g.serial(g.name("s"), kind, rows, 3 * (kind == "label"))
    if node.step.family and g.chance(0.4):
        reveal(g, node)
    else:
        observe(
            g, g.pick(["normal", "normal sd", "t", "bernoulli logit"]), rows, [g.run(node, rows)]
        )


def survival(g, rows):
    name = g.pick(_LIFETIMES)
    first = (
        g.linear(rows)
        if FAMILIES[name].parameters.startswith("real")
        else g.expression("positive", rows, eager=1)
    )
    observe(g, name, rows, [first], censored=True)


def multivariate(g, rows):
    observe(g, g.pick(["gaussian", "gaussian cov", "multinomial"]), rows, width=g.pick([2, 3]))


def observed_sum(g, rows):
    kind, rows = g.pick(["count", "binary"]), min(rows, 2)
    if g.chance(0.5):
        parts = [g.run(g.node(kind, (rows,)), rows) for _ in range(2)]
        total, bugs = combine(*f.PLUS, *parts), f"dsum({parts[0].bugs}, {parts[1].bugs})"
    else:
        node, rows = g.node(kind, (3,)), 1
        total = g.reduced(node, "sum", 0)
        bugs = f"dsum({', '.join(f'{node.name}[{k}]' for k in (1, 2, 3))})"
    values, name = total.compute(g.pilot)[0], g.name("total")
    g.python_data[name] = g.bugs_data[name] = values
    test = combine(f"({{0}} == {name})", "", lambda x: x == values, total)
    text = f"for (i in 1:{rows}) {{ {name}[i] ~ {bugs.replace('@', 'i')} }}"
    g.ties.append(Tie(g.name("c"), test, rows, True, text))


def field(g, rows):
    kind = g.pick(["binary", "real", "label", "positive"])
    node = g.node(kind, (max(rows, 3),), 3 * (kind == "label"), serial=False)
    edges = g.pick([2, 4, 5])
    ends = [g.lookup(node, g.index(node.shape[0], edges, False)) for _ in range(2)]
    gap = combine(*g.pick([f.SQUARE, f.SQUARE, f.ABS]), combine(*f.MINUS, *ends))
    weight = combine(*f.TIMES, number(-0.5), g.expression("positive", 0))
    g.ties.append(Tie(g.name("c"), combine(*f.TIMES, weight, gap), edges, False))
    observe(g, "normal", node.shape[0], [g.run(node, node.shape[0])])


def constraint(g):
    """One that the truth meets, at a value that the expression takes if it is discrete."""
    g.room = 0.6
    kind = g.pick(["real", "positive", "probability", "count"])
    plain = [n for n in g.ordinary if n.seen is None and len(n.shape) < 2 and n.unknown.all()]
    if not plain:
        return
    node = g.pick(plain)
    side = g.lookup(node, *[number(g.choose(extent)) for extent in node.shape])
    if g.chance(0.6):
        side = combine(*g.pick([f.MINUS, f.TIMES, f.PLUS]), side, g.expression(kind, 0, eager=1))
    core = side
    if link := g.pick([None, None, f.ABS, f.SQUARE, f.EXP, f.EXPIT]):
        side = combine(*link, side)
    values = side.compute(g.pilot)[:, 0]
    level = float(np.round(values[1 + g.choose(5)], 2))
    if link in (f.EXP, f.EXPIT):  # no two libraries need round a tie in the same way
        level += 0.001
    symbol = g.pick(
        ["<=", "<"] if values[0] < level else [">=", ">"] if values[0] > level else ["<=", ">="]
    )
    test = combine(*f.operator(symbol, f.COMPARISONS[symbol]), side, number(level))
    if test.compute(g.pilot).mean() < 0.05:
        raise Untame
    splits = "*" in core.python or (link in (f.ABS, f.SQUARE) and ">" in symbol)
    g.ties.append(Tie(g.name("c"), test, 1, True, splits=splits))


def product(g):
    """A named product of two elements, which is stale unless it is computed after every redraw."""
    nodes = [node for node in g.nodes if node.unknown.any()]
    parts = [
        g.lookup(node, *map(number, np.argwhere(node.unknown)[0].tolist()))
        for node in (g.pick(nodes), g.pick(nodes))
    ]
    g.add(Node(g.name("f"), "real", Rule(None, [times(*parts)]), extreme=True))


def unobserved(g, rows):
    """A node with no observed descendant."""
    name = g.pick([name for name in SCALARS if name != "categorical"])
    g.add(Node(g.name("u"), FAMILIES[name].kind, g.rule(name, rows), (rows,)))
