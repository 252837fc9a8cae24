"""The statements of a random model: their text, their density, and draws from them."""

import math
import re
from dataclasses import dataclass

import numpy as np

from tests.random_models.formulas import UNSAID, Family, Formula, Gaussian, number

_TINY = np.finfo(float).tiny


def _names(formulas):
    return {word for part in formulas for word in re.findall(r"\w+", f"{part.python} {part.bugs}")}


@dataclass
class Rule:
    """A family with its parameters, or with no family, a value."""

    family: Family | None
    parameters: list[Formula]
    lower: Formula | None = None
    upper: Formula | None = None

    def __post_init__(self):
        self.parameters = [p if isinstance(p, Formula) else number(p) for p in self.parameters]

    @property
    def reads(self):
        return _names(filter(None, [*self.parameters, self.lower, self.upper]))

    def python(self, name=None, more=()):
        texts = [parameter.python for parameter in self.parameters]
        if self.family is None:
            return texts[0]
        if UNSAID in self.family.python:
            return UNSAID
        head, inside = self.family.python.format(*texts)[:-1].split("(", 1)
        ends = [
            f"{k}={end.python}" for k, end in [("lower", self.lower), ("upper", self.upper)] if end
        ]
        arguments = ", ".join(filter(None, [name and repr(name), inside, *ends, *more]))
        return f"gg.{head}{'' if name else '.dist'}({arguments})"

    def bugs(self):
        texts = [parameter.bugs for parameter in self.parameters]
        if self.family is None:
            return f"<- {texts[0]}"
        ends = [end.bugs if end else "" for end in (self.lower, self.upper)]
        cut = UNSAID if self.family.kind == "label" else f" T({','.join(ends)})"
        return f"~ {self.family.bugs.format(*texts)}{cut * any(ends)}"

    def at(self, state):
        return self.family.scipy(*(parameter.compute(state) for parameter in self.parameters))

    def _levels(self, frozen, state):
        low = self.lower.compute(state) if self.lower else np.array(-np.inf)
        high = self.upper.compute(state) if self.upper else np.array(np.inf)
        before = low - 1e-9 if self.family.discrete else low
        return low, high, frozen.cdf(before), frozen.cdf(high)

    def log_density(self, value, state):
        if self.family is None:
            return np.zeros(value.shape)
        frozen = self.at(state)
        density = frozen.logpmf(value) if self.family.discrete else frozen.logpdf(value)
        if self.lower or self.upper:
            low, high, below, up_to = self._levels(frozen, state)
            inside = (low <= value) & (value <= high)
            density = np.where(inside, density - np.log(up_to - below), -np.inf)
        return density

    def least_mass(self, state):
        if not (self.lower or self.upper):
            return 1.0
        _, _, below, up_to = self._levels(self.at(state), state)
        return np.min(up_to - below)

    def draw(self, state, size, rng, levels=None):
        if self.family is None:
            return np.broadcast_to(self.parameters[0].compute(state), size)
        frozen, cut = self.at(state), self.lower or self.upper
        if self.family.rank or (levels is None and not cut and hasattr(frozen, "rvs")):
            return frozen.rvs(size=size, random_state=rng)
        levels = rng.random(size) if levels is None else levels
        if cut:
            _, _, below, up_to = self._levels(frozen, state)
            levels = below + levels * (up_to - below)
        return frozen.ppf(levels)


@dataclass
class Node:
    """With a `step` it is serial, and `rule` is that of its first element."""

    name: str
    kind: str
    rule: Rule
    plate: tuple[int, ...] = ()
    event: tuple[int, ...] = ()
    step: Rule | None = None
    options: int = 0  # of a label
    seen: np.ndarray | None = None  # NaN where it is not
    bounds: tuple | None = None  # of the values that are not seen
    allowed: np.ndarray | None = None  # the categories that each row may be
    extreme: bool = False  # its values may be of any size, so only its own theme reads it
    rounded: bool = False  # a float may not hold its values, so its density is never evaluated
    preamble: str = ""  # BUGS statements that its rules read

    @property
    def reads(self):
        """The words in its formulas, among which are its parents' names."""
        words = self.rule.reads | (self.step.reads if self.step else set())
        return (words | set(re.findall(r"\w+", self.preamble))) - {self.name}

    @property
    def computed(self):
        """Whether a formula gives some of its elements."""
        return self.rule.family is None or bool(self.step and self.step.family is None)

    @property
    def shape(self):
        return self.plate + self.event

    @property
    def base(self):
        """What BUGS adds to a value."""
        return int(self.rule.family is not None and self.rule.family.kind == "label")

    @property
    def unknown(self):
        """Which elements are random and not seen."""
        unknown = np.ones(self.shape, bool) if self.seen is None else np.array(np.isnan(self.seen))
        if self.step and self.step.family is None:
            unknown[1:] = False
        return unknown & (self.rule.family is not None)

    def _rows(self, values):
        return np.reshape(values, (-1, math.prod(self.plate), *self.event))

    def _parts(self, state):
        """Each rule with its rows, and the state as that rule sees it."""
        if self.step is None:
            return [(self.rule, slice(None), state)]
        times = range(self.plate[0])
        return [(self.step if t else self.rule, slice(t, t + 1), state | {"t": t}) for t in times]

    def log_density(self, state):
        censoring = self._log_censoring(self._rows(state[self.name]))
        return self.row_log_densities(state).sum(axis=1) + censoring

    def row_log_densities(self, state):
        values, parts = self._rows(state[self.name]), self._parts(state)
        return np.hstack([rule.log_density(values[:, rows], at) for rule, rows, at in parts])

    def _log_censoring(self, values):
        inside = np.ones(len(values), bool)
        if self.bounds:
            inside = ((self.bounds[0] <= values) & (values <= self.bounds[1])).all(axis=1)
        if self.allowed is not None:
            places = values.astype(int).clip(0, self.options - 1)
            inside = self.allowed[np.arange(values.shape[1]), places].all(axis=1)
        return np.where(inside, 0.0, -np.inf)

    def recompute(self, state, count):
        """Set the elements that have a formula."""
        if self.computed:
            state[self.name] = np.array(state.get(self.name, np.zeros((count, *self.shape))), float)
            values = self._rows(state[self.name])
            for rule, rows, local in self._parts(state):
                if rule.family is None:
                    values[:, rows] = rule.parameters[0].compute(local)

    def draw(self, state, count, rng, levels=None, given=None):
        """Draw what is not seen from its prior, and give the log weight of what is.

        If values are `given`, they are taken as the draws.
        """
        state[self.name] = np.zeros((count, *self.shape))
        values, weight = self._rows(state[self.name]), np.zeros(count)
        seen = self._rows(np.full(self.shape, np.nan) if self.seen is None else self.seen)
        for rule, rows, local in self._parts(state):
            known, part = ~np.isnan(seen[:, rows]), values[:, rows]
            if not known.all():
                level = None if levels is None else levels[:, rows]
                if self.bounds and not (rule.lower or rule.upper):
                    level = rng.random(part.shape) if level is None else level
                    level, log_mass = self._within_bounds(rule, rows, local, level)
                    weight += np.where(known, 0.0, log_mass).sum(axis=1)
                if given is None or rule.family is None:
                    part[:] = rule.draw(local, part.shape, rng, level)
                else:
                    part[:] = self._rows(given)[:, rows]
                if self.rounded and self.kind == "positive":
                    part[:] = np.maximum(part, _TINY)  # scipy refuses a scale of zero
            drawn = part.copy()
            part[:] = np.where(known, seen[:, rows], drawn)
            if known.any():
                weight += _log_weight(rule, local, part, drawn, known).sum(axis=1)
        return weight + self._log_censoring(values)

    def _within_bounds(self, rule, rows, state, levels):
        """Levels of the prior that fall between the censoring bounds, and the log mass there."""
        frozen, (lower, upper) = rule.at(state), (end[rows] for end in self.bounds)
        below = frozen.cdf(lower - 0.5 * rule.family.discrete)
        mass = frozen.cdf(upper) - below
        return (below + levels * mass).clip(_TINY, 1 - 1e-16), np.log(mass)

    def python(self):
        more = [f"size={self.plate}"] * bool(self.plate)
        if self.allowed is not None:
            more.append(f"observed=gg.Coarsened({self.name}_allowed)")
        elif self.bounds:
            more.append(f"observed=gg.Censored({self.name}_seen, *{self.name}_bounds)")
        elif self.seen is not None:
            more.append(f"observed={self.name}_seen")
        if self.step:
            rules = f"first={self.rule.python()}, step=lambda {self.name}, t: {self.step.python()}"
            text = f"gg.Serial({self.name!r}, {rules}, {', '.join(more)})"
        elif self.rule.family is None:
            text = f"gg.Deterministic({self.name!r}, {self.rule.python()} * np.ones({self.shape}))"
        else:
            text = self.rule.python(self.name, more)
        return f"{self.name} = {text}"

    def bugs(self):
        loops = list(zip("ij", self.plate, strict=False))
        places = [letter for letter, _ in loops] + [f"1:{extent}" for extent in self.event]
        cell = self.name + f"[{', '.join(places)}]" * bool(places)
        head = "".join(f"for ({letter} in 1:{extent}) {{ " for letter, extent in loops)
        tail = " }" * len(loops)
        lines = [f"{head}{cell} {self.rule.bugs()}{tail}"]
        if self.step:
            lines = [
                f"{self.name}[1] {self.rule.bugs()}",
                f"for (i in 2:{self.plate[0]}) {{ {cell} {self.step.bugs()} }}",
            ]
        if self.preamble:
            lines.insert(0, self.preamble)
        if self.bounds:
            lines.append(
                f"{head}{self.name}_side[i] ~ dinterval({cell}, {self.name}_cut[i,]){tail}"
            )
        return "\n".join(lines).replace("@", "i") + UNSAID * (self.allowed is not None)


def _log_weight(rule, state, values, drawn, known):
    whole = known.reshape(*known.shape[:2], -1).all(axis=-1)
    density = rule.log_density(values, state)
    if rule.family.rank != 1:
        return np.where(whole, density, 0.0)
    if isinstance(frozen := rule.at(state), Gaussian):  # a row has one gap at most, or only gaps
        partly = density - np.where(known, 0.0, frozen.marginal_logpdf(values)).sum(axis=-1)
    else:
        partly = np.where((values == drawn).all(axis=-1), 0.0, -np.inf)
    return np.where(whole, density, np.where(known.any(axis=-1), partly, 0.0))


@dataclass
class Tie:
    """A constraint, or a factor whose log density is not positive."""

    name: str
    formula: Formula
    rows: int
    hard: bool
    total: str = ""  # BUGS text for an observed sum
    splits: bool = False  # whether it may cut the support into islands, which no chain can cross

    @property
    def reads(self):
        return _names([self.formula])

    def log_density(self, state):
        values = self.formula.compute(state)
        return (np.where(values, 0.0, -np.inf) if self.hard else values).sum(axis=1)

    def python(self):
        return f"gg.{'Constraint' if self.hard else 'Factor'}({self.name!r}, {self.formula.python})"

    def bugs(self):
        text = self.formula.bugs.replace("@", "i")
        trick = f"dbern({text})" if self.hard else f"dpois(1 - {text})"
        return self.total or f"for (i in 1:{self.rows}) {{ {self.name}[i] ~ {trick} }}"
