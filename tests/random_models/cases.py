"""A random model in its three forms, and the two ways to get one."""

import networkx as nx
import numpy as np
from hypothesis import reject
from hypothesis import strategies as st

import gibbsgraph as gg
from tests.random_models import extremes, structures, themes
from tests.random_models.formulas import UNSAID
from tests.random_models.grammar import Grammar, Untame

THEMES = {
    theme.__name__: theme
    for theme in (
        themes.anything,
        themes.gaussian,
        themes.regression,
        themes.heavy_tails,
        themes.layer,
        themes.censored_layer,
        themes.effects,
        themes.many_rows,
        themes.mixture,
        themes.many_labels,
        themes.topics,
        themes.hidden_chain,
        themes.series,
        themes.survival,
        themes.multivariate,
        themes.observed_sum,
        themes.field,
        themes.lattice,
        extremes.small_shapes,
        extremes.sparse_mixture,
        extremes.small_variance,
        extremes.vague,
        extremes.far_from_zero,
        extremes.large_and_small,
        extremes.open_square,
        structures.free_weights,
        structures.recursion,
        structures.running_total,
        structures.switches,
        structures.zero_tables,
        structures.moving_support,
        structures.hidden_sum,
        structures.tight_sum,
        structures.seen_tally,
        structures.change_point,
        structures.long_count,
        structures.two_modes,
    )
}
# These have the most forms, so they are picked twice as often.
_VARIED = ["anything", "regression", "heavy_tails", "layer", "survival", "small_shapes"]


def grow(g, names):
    """One theme or two, which may share nodes; then perhaps a constraint and nodes to predict."""
    rows = g.pick([3, 2, 4, 5, 1, 4, 3, 2, 3, 5, 6, 27])
    if not names:
        names = [g.pick([*_VARIED, *THEMES]) for _ in range(1 + g.chance(0.5))]
    for name in names:
        g.room = g.pick([2, 3, 4]) / len(names)
        THEMES[name](g, rows)
    if not any(node.unknown.any() for node in g.nodes):
        raise Untame
    if g.chance(g.wild):
        themes.constraint(g)
    if g.chance(0.15):
        g.room = 0.5
        themes.unobserved(g, min(rows, 3))
    if g.chance(0.2):
        themes.product(g)
    return names


class Case:
    """`theme` is a theme's name, or two joined by a plus sign."""

    def __init__(self, choose, theme=None):
        grammar = Grammar(choose)
        with np.errstate(all="ignore"):
            self.themes = grow(grammar, theme and theme.split("+"))
        self.nodes, self.ties, self.eager = grammar.nodes, grammar.ties, grammar.eager
        self.truth = {name: values[0] for name, values in grammar.pilot.items()}
        self.python_data, self.bugs_data = grammar.python_data, grammar.bugs_data
        for node in self.nodes:
            self._record(node)
        for tie in self.ties:
            if not tie.total:
                self.bugs_data[tie.name] = np.full(tie.rows, int(tie.hard))
        statements = [*self.nodes, *self.ties]
        self.python = "\n".join(statement.python() for statement in statements)
        lines = [statement.bugs() for statement in statements]
        texts = {"python": self.python, "bugs": "".join(lines)}
        self.languages = [name for name, text in texts.items() if UNSAID not in text]
        if not self.languages:
            raise Untame
        self.language = grammar.pick(self.languages)
        self.seed = choose(2**16)
        if grammar.chance(0.5):  # BUGS takes its statements in any order
            lines.reverse()
        self.bugs = "\n".join(["model {", *lines, "}"])

    def _record(self, node):
        if node.seen is None:
            return
        name = node.name
        self.python_data[f"{name}_seen"], self.bugs_data[name] = node.seen, node.seen + node.base
        if node.allowed is not None:
            self.python_data[f"{name}_allowed"] = node.allowed
        if node.bounds:
            self.python_data[f"{name}_bounds"] = np.array(node.bounds)
            lower, upper = np.clip(node.bounds, -1e15, 1e15)
            open_below = lower - 0.5 * node.rule.family.discrete
            self.bugs_data[f"{name}_cut"] = np.stack([open_below, upper], axis=1)
            self.bugs_data[f"{name}_side"] = np.ones(len(lower))
            if np.isinf(node.bounds[1]).all():
                self.bugs_data[f"{name}_cut"] = open_below[:, None]
            elif np.isinf(node.bounds[0]).all():
                self.bugs_data[f"{name}_cut"] = upper[:, None]
                self.bugs_data[f"{name}_side"] = np.zeros(len(lower))

    def model(self, language=None):
        if (language or self.language) == "bugs":
            return gg.parse_bugs(self.bugs, self.bugs_data)
        with gg.Model() as model:
            exec(self.python, {"gg": gg, "np": np, **self.python_data})
        return model

    def offset(self, node, language=None):
        return node.base if (language or self.language) == "bugs" else 0

    def related(self, name):
        """The names of the nodes that a path of statements joins to this one."""
        graph = nx.Graph()
        graph.add_nodes_from(node.name for node in self.nodes)
        for each in (*self.nodes, *self.ties):
            graph.add_edges_from([(each.name, read) for read in each.reads if read in graph])
        return nx.node_connected_component(graph, name)

    def completed(self, state):
        """A batch of states, with what is seen and what is computed filled in."""
        state, count = dict(state), len(next(iter(state.values())))
        for node in self.nodes:
            if node.seen is not None:
                drawn = state.get(node.name, np.zeros((count, *node.shape)))
                state[node.name] = np.where(np.isnan(node.seen), drawn, node.seen)
            node.recompute(state, count)
        return state

    def log_density(self, state):
        """The joint's, without the terms of nodes whose values a float may not hold."""
        statements = [*(node for node in self.nodes if not node.rounded), *self.ties]
        with np.errstate(all="ignore"):
            state = self.completed(state)
            total = sum(statement.log_density(state) for statement in statements)
        return np.where(np.isnan(total), -np.inf, total)

    def __repr__(self):
        text, data = (
            (self.bugs, self.bugs_data)
            if self.language == "bugs"
            else (self.python, self.python_data)
        )
        values = "\n".join(f"{name} = {array.tolist()}" for name, array in data.items())
        return f"{text}\n{values}"


@st.composite
def cases(draw, theme=None):
    """Every choice is hypothesis's own, so a failing model shrinks to a simple one."""
    try:
        return Case(lambda count: draw(st.sampled_from(range(count))), theme)
    except Untame:
        reject()


def numbered_case(number, theme=None):
    """The same model for the same number, with every choice equally likely."""
    for attempt in range(1000):
        rng = np.random.default_rng([number, attempt])
        try:
            return Case(lambda count, rng=rng: int(rng.integers(count)), theme)
        except Untame:
            continue
    raise Untame
