"""Growing a model from the top: each parameter asks for an expression, which may need new nodes."""

from dataclasses import replace

import numpy as np

from tests.random_models import formulas as f
from tests.random_models.formulas import FAMILIES, SCALARS, Formula, combine, number
from tests.random_models.nodes import Node, Rule

PILOT = 200  # prior draws; the first is the truth from which the data comes
_USUAL = {
    "real": ["normal", "normal sd"],
    "positive": ["gamma", "gamma", "half normal", "exponential"],
    "probability": ["beta"],
    "count": ["poisson", "binomial"],
    "binary": ["bernoulli"],
    "label": ["categorical"],
    "listed": ["finite"],
}
_CONSTANTS = {
    "real": [0.0, 0.5, -0.7],
    "positive": [1.0, 2.0, 0.7, 1.5],
    "shape": [2.0, 3.0, 1.5, 4.5],
    "probability": [0.5, 0.3, 0.8],
    "count": [3, 1, 4],
    "binary": [1],
}
_COLUMNS = {
    "covariate": [1.0, -1.0, 0.0, 0.5, 1.3, -0.4],
    "exposure": [1.0, 0.5, 2.0, 1.3],
    "trials": [1, 2, 3, 5],
    "flag": [0, 1],
}
_TIGHT = {
    "real": ("normal sd", [0.5, 1e-6]),
    "positive": ("gamma", [1e6, 1e6]),
    "probability": ("beta", [1e6, 2e6]),
}
_PATTERNS = ["scalar", "group", "own", "reduced", "random", "slice", "table", "named"]
_REDUCTIONS = {
    "real": ["dot", "dot", "sum", "max"],
    "positive": ["sum", "prod", "min"],
    "probability": ["prod", "mean"],
    "count": ["sum"],
    "binary": ["max", "prod"],
}


class Untame(Exception):
    """The model's prior reaches values at which scipy, or floating point, cannot be trusted."""


class Grammar:
    """`choose(n)` gives a number below n; 0 is the simplest choice."""

    def __init__(self, choose):
        self.choose = choose
        self.rng = np.random.default_rng(choose(2**16))
        self.wild = self.pick([0.05, 0.15, 0.3, 0.6])  # the chance of leaving the usual forms
        self.room = 0  # for more nodes
        self.eager = False  # whether passes that are meant for large data take small data too
        self.nodes, self.ties, self.pilot = [], [], {}
        self.python_data, self.bugs_data, self._names = {}, {}, 0

    def pick(self, options):
        return options[self.choose(len(options))]

    def chance(self, p):
        return self.choose(20) >= 20 * (1 - p)

    def name(self, letter):
        self._names += 1
        return f"{letter}{self._names}"

    def data(self, values, base=0):
        name = self.name("d")
        self.python_data[name], self.bugs_data[name] = values, values + base
        return name

    def column(self, options, rows):
        if not rows:
            return number(self.pick(options))
        return self.given(self.rng.choice(options, rows))

    def given(self, values):
        """A column of data."""
        name = self.data(values)
        return Formula(name, f"{name}[@]", lambda state: 1.0 * values[None])

    def expression(self, kind, rows, width=0, eager=0.55):
        if kind in _COLUMNS:
            return self.column(_COLUMNS[kind], rows)
        if kind in ("weights", "shapes", "means", "matrix", "fixed", "size"):
            return getattr(self, kind)(rows, width)
        if self.room <= 0 or not self.chance(eager / (2 if kind in ("shape", "count") else 1)):
            if self.chance(0.2):
                return self.column(_CONSTANTS[kind], rows)
            return number(self.pick(_CONSTANTS[kind]))
        if kind == "shape":
            return combine(*f.PLUS, number(1.0), self.access("positive", rows))
        if self.chance(self.wild):
            self.room -= 0.3
            link, kinds = self.pick(f.LINKS[kind])
            return combine(*link, *(self.expression(k, rows, eager=0.9) for k in kinds.split()))
        return self.access(kind, rows)

    def linear(self, rows):
        terms = [self.access("real", rows) for _ in range(self.pick([1, 2, 2, 3]))]
        total = terms[0]
        for term in terms[1:]:
            scale = self.pick(["covariate", "covariate", "binary", "positive", None, None])
            if scale == "covariate" or (scale and self.chance(2 * self.wild)):
                term = combine(*f.TIMES, self.expression(scale, rows, eager=1), term)
            total = combine(*self.pick([f.PLUS, f.PLUS, f.MINUS]), total, term)
        return total

    def rule(self, name, rows, width=0, given=()):
        family = FAMILIES[name]
        kinds = family.parameters.split()[len(given) :]
        rule = Rule(family, [*given, *(self.expression(kind, rows, width) for kind in kinds)])
        cut = (
            "T(" in family.bugs or "Uniform" in family.python or name in ("flat", "hypergeometric")
        )
        if not cut and not family.rank and self.chance(self.wild / 2):
            self._truncate(rule, rows, width)
        return rule

    def _truncate(self, rule, rows, width):
        kind = rule.family.kind
        low, high = {
            "real": (self.pick([0.0, -0.5]), 1.2),
            "positive": (0.3, 2.5),
            "probability": (0.2, 0.9),
            "count": (self.pick([1, 0]), 3),
            "label": (1, width - 2),
            "listed": (0.25, 1),
        }.get(kind, (None, None))
        sides = self.pick(["lower", "upper"] + ["both"] * (kind != "label"))
        if low is not None:
            rule.lower = None if sides == "upper" else number(low)
            rule.upper = None if sides == "lower" else number(high)
        if rule.upper and kind in ("real", "positive", "count") and self.chance(0.3):
            reach = self.expression("count" if kind == "count" else "positive", rows, eager=1)
            rule.upper = combine(*f.PLUS, reach, number(1))

    def family_of(self, kind):
        every = [name for name, family in SCALARS.items() if family.kind == kind]
        return self.pick(every if self.chance(self.wild) else _USUAL[kind])

    def add(self, node, typical=None):
        """Under a vague prior, the values that make the data come from a `typical` rule."""
        with np.errstate(all="ignore"):
            if node.rule.least_mass(self.pilot) < 1e-4:
                raise Untame
            try:
                replace(node, rule=typical or node.rule).draw(self.pilot, PILOT, self.rng)
            except (ValueError, np.linalg.LinAlgError) as error:
                raise Untame from error
            values, density = self.pilot[node.name], node.log_density(self.pilot)
        edge = {"positive": values, "probability": np.minimum(values, 1 - values)}.get(node.kind, 1)
        if node.extreme:
            sound = np.isfinite(values).all() and (node.rounded or np.isfinite(density[0]))
        else:
            sound = np.isfinite(density).all() and abs(values).max() < 1e5 and np.min(edge) > 1e-9
        if not sound:
            raise Untame
        self.nodes.append(node)
        return node

    def new(self, name, *parameters, rows=0, typical=None, **fields):
        """A node of a scalar family with just these parameters, for one theme's own use."""
        family, fields = FAMILIES[name], {"extreme": True} | fields
        rule, plate = Rule(family, list(parameters)), (rows,) * bool(rows)
        node = Node(self.name(family.kind[0]), family.kind, rule, plate, **fields)
        return self.add(node, typical and Rule(FAMILIES[typical[0]], list(typical[1:])))

    def read(self, node):
        """A scalar, or each row's own element."""
        return self.run(node, node.shape[0]) if node.shape else self.lookup(node)

    @property
    def ordinary(self):
        return [node for node in self.nodes if not node.extreme]

    def node(self, kind, plate, options=0, serial=None):
        """A new node, or one that the model already has."""
        known = [n for n in self.ordinary if (n.kind, n.shape, n.options) == (kind, plate, options)]
        if known and (self.room <= 0 or self.chance(0.25)):
            return self.pick(known)
        self.room -= 1
        name, rows = self.name(kind[0]), plate[0] if len(plate) == 1 else 0
        if rows > 1 and (self.chance(0.2) if serial is None else serial):
            return self.serial(name, kind, rows, options)
        vectors = {
            "real": ["gaussian", "gaussian cov"],
            "probability": ["dirichlet"],
            "count": ["multinomial"],
        }
        if plate and plate[-1] in (2, 3) and kind in vectors and self.chance(0.25):
            return self.vector(self.pick(vectors[kind]), plate)
        if kind in _TIGHT and self.chance(0.05):
            family, parameters = _TIGHT[kind]
            return self.add(Node(name, kind, Rule(FAMILIES[family], parameters), plate))
        if kind == "real" and self.chance(self.wild / 6):
            return self.add(Node(name, kind, self.rule("finite", rows), plate))
        family = self.family_of("binary" if options == 2 and self.chance(0.4) else kind)
        return self.add(Node(name, kind, self.rule(family, rows, options), plate, options=options))

    def vector(self, name, shape, given=()):
        rank = FAMILIES[name].rank
        plate, event = shape[:-rank], shape[-rank:]
        rule = self.rule(name, plate[0] if plate else 0, event[0], given)
        kind = "simplex" if name == "dirichlet" else rule.family.kind
        return self.add(Node(self.name("v"), kind, rule, plate, event))

    def last(self, name, base=0):
        """A serial node's element before the one that is being defined."""
        bugs = f"({name}[@ - 1]{' - 1' * base})"
        return Formula(f"{name}[t - 1]", bugs, lambda s: s[name][:, s["t"] - 1, None])

    def serial(self, name, kind, rows, options=0):
        last = self.last(name, kind == "label")

        def scalar(kind):
            return self.expression(kind, 0)

        first = self.rule(_USUAL[kind][0], 0, options)
        if kind == "label":
            step = self.rule("categorical", 0, options, [self.weights_by(last, options, options)])
        elif kind == "real":
            mean = combine(*f.TIMES, scalar("probability"), last) if self.chance(0.5) else last
            step = self.rule(self.family_of("real").replace("flat", "t"), 0, given=[mean])
            if self.chance(0.2):
                step = Rule(None, [combine(*f.PLUS, mean, self.expression("real", 0, eager=1))])
        elif kind == "positive":
            root = combine("gg.sqrt({0})", "sqrt({0})", np.sqrt, last)
            step = Rule(FAMILIES["gamma"], [number(3.0), combine(*f.TIMES, number(2.0), root)])
            if self.chance(0.3):
                step = Rule(None, [combine(*f.PLUS, root, scalar("positive"))])
        elif kind == "probability":
            step = Rule(FAMILIES["beta"], [combine(*f.PLUS, last, number(2.0)), scalar("shape")])
        elif kind == "count":
            survivors = combine(*f.PLUS, last, number(self.pick([1, 0])))
            step = Rule(FAMILIES["binomial"], [scalar("probability"), survivors])
        else:
            chance = self.pick([f.TIMES, f.WHERE])
            parts = [scalar("probability") for _ in range(1 + (chance is f.WHERE))]
            step = Rule(FAMILIES["bernoulli"], [combine(*chance, last, *parts)])
        return self.add(Node(name, kind, first, (rows,), step=step, options=options))

    def lookup(self, node, *places):
        """Elements, or with too few places, vectors or matrices."""
        name, slots = node.name, range(len(places))
        python = name + f"[{', '.join(f'{{{k}}}' for k in slots)}]" * bool(places)
        inside = [f"{{{k}}} + 1" for k in slots] + [f"1:{n}" for n in node.shape[len(places) :]]
        bugs = name + f"[{', '.join(inside)}]" * bool(inside)

        def compute(state):
            values = state[name]
            if not places:
                return values[:, None]
            found = [
                p.compute(state).astype(int).clip(0, n - 1)
                for p, n in zip(places, node.shape, strict=False)
            ]
            return values[(np.arange(len(values))[:, None], *found)]

        text = combine(python, f"({bugs} - 1)" if node.base else bugs, None, *places)
        return Formula(text.python, text.bugs, compute)

    def run(self, node, rows, first=0, backwards=False):
        """Consecutive elements."""
        places = (first + np.arange(rows))[:: -1 if backwards else 1]
        bugs = f"{rows + first} - @" if backwards else f"@ + {first - 1}" if first else "@ - 1"
        found = self.lookup(node, Formula("", bugs, lambda state: places[None]))
        part = f"[{first}:{first + rows}]" * (rows < node.shape[0]) + "[::-1]" * backwards
        return Formula(node.name + part, found.bugs.replace("@ - 1 + 1", "@"), found.compute)

    def index(self, extent, rows, random, serial=None):
        if not random:
            return self.column(list(range(extent)), rows)
        if not rows or (serial is None and self.chance(0.2)):
            return self.access("label", rows, self.pick(["scalar", "group"]), extent)
        return self.run(self.node("label", (rows,), extent, serial), rows)

    def access(self, kind, rows, pattern=None, options=0):
        """An expression that reads one node of this kind."""
        unusual = _PATTERNS if self.chance(2 * self.wild) else _PATTERNS[:4]
        pattern, extent = pattern or self.pick(["scalar", *unusual]), self.pick([2, 3])
        if pattern == "scalar" or (not rows and pattern in ("own", "slice")):
            return self.lookup(self.node(kind, (), options))
        if pattern == "own":
            return self.run(self.node(kind, (rows,)), rows)
        if pattern == "slice":
            node = self.node(kind, (rows + 1,))
            later = self.run(node, rows, self.choose(2), self.chance(0.3))
            both = f.MINUS if kind == "real" else f.TIMES
            return combine(*both, later, self.run(node, rows)) if self.chance(0.5) else later
        if pattern == "table":
            node = self.node(kind, (2, extent))
            return self.lookup(
                node,
                self.index(2, rows, self.chance(0.4)),
                self.index(extent, rows, self.chance(0.2)),
            )
        if pattern == "named":
            self.room -= 0.5
            rule = Rule(None, [self.expression(kind, extent, eager=1)])
            node = self.add(Node(self.name("f"), kind, rule, (extent,)))
            return self.lookup(node, self.index(extent, rows, self.chance(0.3)))
        node = self.node(kind, (extent,), options)
        if pattern == "reduced":
            return self.reduced(node, self.pick(_REDUCTIONS[kind]), rows)
        found = self.lookup(node, self.index(extent, rows, pattern == "random"))
        if not options and self.chance(self.wild / 2):  # some rows then read one element twice
            other = self.lookup(node, self.index(extent, rows, self.chance(0.3)))
            return combine(*(f.PLUS if kind in ("real", "count") else f.TIMES), found, other)
        return found

    def reduced(self, node, how, rows):
        whole = self.lookup(node)
        if how != "dot":
            return combine(
                f"{{0}}.{how}()", f"{how}({{0}})", lambda x: getattr(x, how)(axis=-1), whole
            )
        design = self.rng.choice(_COLUMNS["covariate"], (rows,) * bool(rows) + node.shape)
        name = self.data(design)
        bugs = f"inprod({name}[{'@,' * bool(rows)}], {{0}})"
        return combine(f"({name} @ {{0}})", bugs, lambda x: (design * x).sum(axis=-1), whole)

    def constant(self, values):
        name = self.data(values)
        return Formula(name, f"{name}[{',' * (values.ndim - 1)}]", lambda state: values[None, None])

    def stacked(self, parts, rows):
        slots = [f"{{{k}}}" for k in range(len(parts))]
        python = ", ".join(f"{slot} * np.ones({rows or ()})" for slot in slots)
        return combine(
            f"gg.stack([{python}], axis=-1)",
            f"c({', '.join(slots)})",
            lambda *values: np.stack(np.broadcast_arrays(*values), axis=-1),
            *parts,
        )

    def weights_by(self, place, extent, width):
        if self.chance(0.6):
            self.room -= 1
            return self.lookup(self.vector("dirichlet", (extent, width)), place)
        table = self.rng.choice([1.0, 2.0, 4.0], (extent, width))
        table[0, -1] *= not self.chance(self.wild)
        return self.row_of(table, place)

    def row_of(self, table, place):
        """The row of a table of constant weights that a label picks."""
        table, extent = table / table.sum(axis=1, keepdims=True), len(table)
        name = self.data(table)
        python = f"gg.Data({self.name('k')!r}, {name})[{{0}}]"
        return combine(
            python, f"{name}[{{0}} + 1,]", lambda k: table[k.astype(int).clip(0, extent - 1)], place
        )

    def weights(self, rows, width):
        if self.room <= 0 or self.chance(0.2):
            values = self.rng.choice([1.0, 2.0, 3.0], width)
            return self.constant(values / values.sum())
        if self.chance(self.wild):
            others = [self.expression("positive", rows) for _ in range(width - 1)]
            return self.stacked([self.lookup(self.node("positive", ())), *others], rows)
        if self.chance(0.35):
            return self.weights_by(self.index(2, rows, self.chance(0.4)), 2, width)
        known = [n for n in self.ordinary if n.kind == "simplex" and n.shape == (width,)]
        self.room -= 1
        return self.lookup(
            known[0] if known and self.chance(0.5) else self.vector("dirichlet", (width,))
        )

    def shapes(self, rows, width):
        values = self.constant(self.rng.choice([1.0, 2.0, 1.5], width))
        scale = self.expression("shape", 0)
        return combine("({0} * {1})", "({0} * {1})", lambda a, b: a[..., None] * b, scale, values)

    def means(self, rows, width):
        if self.room <= 0 or self.chance(0.3):
            return self.constant(self.rng.choice([0.0, 0.5], width))
        if self.chance(0.3):
            return self.stacked([self.expression("real", rows) for _ in range(width)], rows)
        if self.chance(0.4):
            return self.lookup(self.node("real", (2, width)), self.index(2, rows, self.chance(0.5)))
        return self.lookup(self.node("real", (width,)))

    def size(self, rows, width):
        return number(width)

    def fixed(self, rows, width):
        return self.constant(np.eye(width) + self.pick([0.0, 0.4, -0.2]))

    def matrix(self, rows, width):
        found = self.fixed(rows, width)
        if self.room > 0 and self.chance(0.6):
            self.room -= 1
            several, name = self.chance(0.3), self.pick(["wishart", "wishart", "inverse wishart"])
            node = self.vector(name, (2,) * several + (width, width))
            found = self.lookup(node, *[self.index(2, rows, self.chance(0.4))] if several else [])
        if self.chance(0.3):
            scale = self.expression("positive", 0)
            return combine(
                "({0} * {1})", "({0} * {1})", lambda a, m: a[..., None, None] * m, scale, found
            )
        return found
