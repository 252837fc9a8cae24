"""Themes with extreme hyperparameters, or with data of extreme sizes."""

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
from tests.random_models.grammar import Untame
from tests.random_models.nodes import Node, Rule, Tie
from tests.random_models.themes import reveal, show

_MOST_ROWS = 6  # under values that are drawn from their priors alone, for an exact answer
# Locations and scales. A float holds at least seven digits of each scale at its location.
_UNITS = [(0.0, 1e-6), (0.0, 1e8), (1e8, 1.0), (1e3, 1e-3), (-1e8, 1e4), (1.0, 1e-6), (2e3, 10.0)]


def _small_shape(g):
    if g.chance(0.2):
        return number(g.pick([0.01, 0.05]))
    hyperparameter = g.new(*g.pick([("exponential", 1.0), ("gamma", 2.0, 2.0), ("unit",)]))
    return times(g.pick([0.02, 0.1, 0.01]), g.read(hyperparameter))


def _shares(g, shape, plate, width):
    rule = Rule(FAMILIES["dirichlet"], [g.stacked([shape] * width, 0)])
    return g.add(Node(g.name("v"), "simplex", rule, plate, (width,), extreme=True, rounded=True))


def small_shapes(g, rows):
    """Gamma, beta and Dirichlet values that often lie within rounding of a bound."""
    rows, shape = min(rows, _MOST_ROWS), _small_shape(g)
    prior = g.pick(["beta", "beta", "gamma", "dirichlet"])
    if prior == "dirichlet":
        node = _shares(g, shape, (min(rows, 3),), 3)
        places = g.index(node.shape[0], rows, False)
        value = g.lookup(node, places, g.index(3, rows, False))
        if g.chance(0.6):
            rule = Rule(FAMILIES["multinomial"], [g.lookup(node, places), 5])
            show(g, g.add(Node(g.name("y"), "count", rule, (rows,), (3,), extreme=True)))
            return
    else:
        pairs = [(shape, 1.0), (shape, shape)] + [(1.0, shape)] * 2 * (prior == "beta")
        value = g.read(g.new(prior, *g.pick(pairs), rows=rows, rounded=True))
    if prior == "gamma":
        children = [("poisson", value), ("poisson", plus(value, 0.5))]
    else:
        children = [("binomial", value, 10), ("binomial", times(0.95, value), 20)]
    child = g.new(*g.pick([*children, ("normal sd", value, 0.5)]), rows=rows)
    reveal(g, child) if g.chance(0.3) else show(g, child)


def sparse_mixture(g, rows):
    """Labels under Dirichlet or stick-breaking weights, most of which are next to nothing."""
    width, shape = g.pick([4, 3, 6]), _small_shape(g)
    if g.chance(0.5):
        weights = g.lookup(_shares(g, shape, (), width))
    else:
        sticks = g.new("beta", 1.0, times(5.0, shape), rows=width - 1, rounded=True)
        cuts = [g.lookup(sticks, number(k)) for k in range(width - 1)]
        parts = [times(cut, *(minus(1, c) for c in cuts[:k])) for k, cut in enumerate([*cuts, 1])]
        weights = g.stacked(parts, 0)
        if g.chance(0.5):
            weights = Formula(f"gg.stick_breaking({sticks.name})", weights.bugs, weights.compute)
    label = g.new("categorical", weights, rows=min(rows, _MOST_ROWS), options=width)
    if g.chance(0.2):
        show(g, label)
    else:
        mean = times(g.pick([1.5, 100.0]), g.read(label))
        show(g, g.new("normal sd", mean, 1.0, rows=label.shape[0]))


def small_variance(g, rows):
    """A normal layer or a random walk whose variance is, or may come, very near zero."""
    rows, small = min(max(rows, 2), _MOST_ROWS), g.pick([0.05, 0.1, 0.02])
    name, spread = g.pick([("normal var", None), ("normal sd", None), ("normal", number(1e14))])
    spread = spread or g.read(g.new("gamma", small, g.pick([small, 1.0]), rounded=True))
    mean = g.read(g.new("normal sd", 0.0, g.pick([1.0, 10.0]), typical=("normal", 0.0, 1.0)))
    if g.chance(0.3):
        first, label = Rule(FAMILIES["normal"], [mean, 1.0]), g.name("s")
        step = Rule(FAMILIES[name], [g.last(label), spread])
        node = g.add(Node(label, "real", first, (rows,), step=step, extreme=True, rounded=True))
    else:
        node = g.new(name, mean, spread, rows=rows, rounded=True)
    children = [("normal sd", 1.0), ("normal sd", 1.0), ("binomial logit", 5), ("t", 1.0, 2.0)]
    child, *rest = g.pick(children)
    show(g, g.new(child, g.read(node), *rest, rows=rows))


def _vague_location(g):
    priors = [("normal", 0.0, 1e-6), ("normal", 0.0, 0.001), ("between", -100, 100)]
    return g.read(g.new(*g.pick(priors), typical=("normal", 0.5, 4.0)))


def _vague_normal(g, mean, rows):
    name, prior = g.pick(
        [
            ("normal", ("gamma", 0.001, 0.001)),
            ("normal", ("gamma", 0.01, 0.01)),
            ("normal sd", ("up to", 50.0)),
            ("normal sd", ("half cauchy", 25.0)),
        ]
    )
    return g.new(name, mean, g.read(g.new(*prior, typical=("gamma", 8.0, 8.0))), rows=rows)


def vague(g, rows):
    """The priors that are usual in BUGS, over data that are enough to inform them."""
    rows, mean = max(rows, 8), _vague_location(g)
    if g.chance(0.4):
        mean = g.lookup(_vague_normal(g, mean, 4), g.given(np.arange(rows) % 4))
    if g.chance(0.5):
        mean = plus(mean, times(g.given(np.linspace(-1, 1, rows).round(2)), _vague_location(g)))
    name = g.pick(["normal", "normal", "poisson", "binomial logit", "switch", "exponential"])
    if name == "normal":
        reveal(g, node := _vague_normal(g, mean, rows))
    elif name == "switch":
        present = g.read(g.new("bernoulli", g.read(g.new("unit")), rows=rows))
        node = show(g, g.new("binomial", times(present, combine(*f.EXPIT, mean)), 20, rows=rows))
    else:
        given = [mean, 20] if name == "binomial logit" else [combine(*f.EXP, plus(mean, 3.0))]
        node = show(g, g.new(name, *given, rows=rows))
    if np.sum((abs(node.seen) > 0) & (node.seen != 20)) < 5:
        raise Untame


def far_from_zero(g, rows):
    """A regression, a hierarchy or a walk whose nodes and data are all in some odd unit."""
    (centre, unit), rows = g.pick(_UNITS), max(rows, 3)

    def normal(mean, rows):
        name, prior = g.pick(
            [
                ("normal", ("gamma", 3.0, 3 * unit**2)),
                ("normal sd", ("half normal", unit)),
                ("normal sd", ("up to", unit)),
                ("normal sd", ("half cauchy", unit)),
            ]
        )
        return g.new(name, mean, g.read(g.new(*prior)), rows=rows)

    mean, form = g.read(g.new("normal sd", centre, g.pick([3, 1000]) * unit)), g.choose(4)
    if form == 1:
        mean = g.lookup(normal(mean, 3), g.index(3, rows, False))
    elif form == 2:
        covariate = g.pick([0.0, 2000.0]) + g.rng.normal(size=rows).round(1)
        mean = plus(mean, times(g.given(covariate), g.read(g.new("normal sd", 0.0, unit))))
    elif form == 3:
        name, family = g.name("s"), FAMILIES["normal sd"]
        first, step = Rule(family, [mean, unit]), Rule(family, [g.last(name), unit])
        mean = g.read(g.add(Node(name, "real", first, (rows,), step=step, extreme=True)))
    name = g.pick(["normal", "normal", "t", "logistic", "cauchy"])
    if name == "normal":
        node = normal(mean, rows)
    else:
        scale = times(unit, g.expression("positive", 0))
        node = g.new(name, mean, scale, *[2.0] * (name == "t"), rows=rows)
    reveal(g, node, g.chance(0.25), unit)


def open_square(g, rows):
    """A normal likelihood as a factor whose square is multiplied out, on data far from zero."""
    centre, unit = g.pick([(1e8, 1.0), (1e6, 1.0), (1e3, 1e-3), (0.0, 1.0)])
    mean = g.read(g.new("normal sd", centre, 3 * unit))
    seen = g.given(mean.compute(g.pilot)[0] + unit * g.rng.normal(size=rows))
    text = "({0} * {0} - 2 * {0} * {1} + {1} * {1})"
    square = combine(text, UNSAID, lambda y, m: (y - m) ** 2, seen, mean)
    weight = times(-0.5 / unit**2, g.expression("positive", 0))
    g.ties.append(Tie(g.name("c"), times(weight, square), rows, False))


def large_and_small(g, rows):
    """Rates and chances of 10⁻⁸ to 10⁶, with lifetimes, exposures or trials to match."""
    size, form = g.pick([1e8, 1e-6, 1e4]), g.choose(4)
    if g.chance(0.1):  # counts that may pass 2⁶³
        power = g.new("normal sd", 0.0, 60.0, typical=("normal", 0.0, 1.0), rounded=True)
        g.new("giant poisson", combine(*f.EXP, g.read(power)), rows=rows)
        return
    priors = [("gamma", 2.0, 2 * size), ("log normal", -round(float(np.log(size)), 1), 1.0)]
    rate = g.read(g.new(*g.pick(priors)))
    if g.chance(0.4):
        shape = plus(2.0, g.access("positive", 0))
        rate = g.read(g.new("gamma", shape, combine(*f.OVER, shape, rate), rows=rows))
    if form == 0:
        name = g.pick(["exponential", "erlang", "weibull"])
        given = [combine(*f.SQUARE, rate), 2.0] if name == "weibull" else [rate]
        reveal(g, g.new(name, *given, rows=rows), g.chance(0.5))
    elif form == 1:
        show(g, g.new("poisson", times(rate, size * g.pick([3.0, 1e6])), rows=rows))
    elif form == 2:
        mean = times(rate, size * g.pick([1e3, 1e7]))
        show(g, g.new("overdispersed", mean, g.expression("shape", 0), rows=rows))
    else:
        chance = combine(*f.OVER, rate, plus(rate, 1.0))
        show(g, g.new("binomial", chance, 10**8, rows=rows))
