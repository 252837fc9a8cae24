"""Expressions and families, each written three times: in Python, in BUGS, and with scipy.

The scipy form uses nothing of gibbsgraph. It takes a batch of states, and gives an array whose
axes are the batch, the rows, and then those of one value. In BUGS text, @ is the row.
"""
# ruff: noqa: E501 (a family is one line of a table)

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce

import numpy as np
from scipy import special, stats

UNSAID = "?"  # in the text of whatever a language cannot express


@dataclass(frozen=True)
class Formula:
    python: str
    bugs: str
    compute: Callable


def number(value):
    text = f"({value!r})" if value < 0 else repr(value)
    return Formula(text, text, lambda state: np.full((1, 1), float(value)))


def combine(python, bugs, function, *parts):
    return Formula(
        python.format(*(part.python for part in parts)),
        bugs.format(*(part.bugs for part in parts)),
        lambda state: function(*(part.compute(state) for part in parts)),
    )


def plus(*parts):
    return reduce(lambda a, b: combine(*PLUS, a, b), map(_formula, parts))


def times(*parts):
    return reduce(lambda a, b: combine(*TIMES, a, b), map(_formula, parts))


def minus(a, b):
    return combine(*MINUS, _formula(a), _formula(b))


def _formula(part):
    return part if isinstance(part, Formula) else number(part)


def operator(symbol, function):
    return f"({{0}} {symbol} {{1}})", f"({{0}} {symbol} {{1}})", function


PLUS, MINUS, TIMES = operator("+", np.add), operator("-", np.subtract), operator("*", np.multiply)
OVER = operator("/", np.divide)
EXP = "gg.exp(0.5 * {0})", "exp(0.5 * {0})", lambda x: np.exp(0.5 * x)
EXPIT = "gg.expit({0})", "ilogit({0})", special.expit
PROBIT = "gg.normal_cdf({0})", "phi({0})", special.ndtr
SQUARE = "({0} ** 2)", "pow({0}, 2)", np.square
WHERE = "gg.where({0}, {1}, {2})", "ifelse({0}, {1}, {2})", np.where
MAXIMUM = "gg.maximum({0}, {1})", "max({0}, {1})", np.maximum
MINIMUM = "gg.minimum({0}, {1})", "min({0}, {1})", np.minimum
ABS = "gg.abs({0})", "abs({0})", np.abs
COMPARISONS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}

# By the kind of the result: a function, and the kinds of its arguments.
LINKS = {
    "real": [
        (PLUS, "real real"),
        (MINUS, "real real"),
        (TIMES, "real real"),
        (TIMES, "covariate real"),
        (TIMES, "binary real"),
        (PLUS, "count real"),
        (MINUS, "real positive"),
        (TIMES, "covariate positive"),
        (PLUS, "probability real"),
        (OVER, "real positive"),
        (WHERE, "binary real real"),
        (WHERE, "flag real real"),
        (MAXIMUM, "real real"),
        (SQUARE, "real"),
        (ABS, "real"),
        (("gg.log({0})", "log({0})", np.log), "positive"),
        (("gg.logit({0})", "logit({0})", special.logit), "probability"),
        (("gg.sin({0})", "sin({0})", np.sin), "real"),
        (("(-{0})", "(-{0})", np.negative), "real"),
    ],
    "positive": [
        (EXP, "real"),
        (TIMES, "exposure positive"),
        (TIMES, "positive positive"),
        (TIMES, "positive probability"),
        (OVER, "positive positive"),
        (OVER, "exposure positive"),
        (PLUS, "positive positive"),
        (PLUS, "count positive"),
        (WHERE, "binary positive positive"),
        (WHERE, "flag positive positive"),
        (MINIMUM, "positive positive"),
        (SQUARE, "positive"),
        (("gg.sqrt({0})", "sqrt({0})", np.sqrt), "positive"),
        (("(1 / gg.sqrt({0}))", "(1 / sqrt({0}))", lambda x: x**-0.5), "positive"),
        (("(0.5 + {0} ** 2)", "(0.5 + pow({0}, 2))", lambda x: 0.5 + x**2), "real"),
    ],
    "probability": [
        (EXPIT, "real"),
        (PROBIT, "real"),
        (TIMES, "probability probability"),
        (WHERE, "binary probability probability"),
        (("(1 - {0})", "(1 - {0})", lambda p: 1 - p), "probability"),
        (("({0} / ({0} + {1}))",) * 2 + (lambda a, b: a / (a + b),), "positive positive"),
        (("gg.exp(-{0})", "exp(-{0})", lambda x: np.exp(-x)), "positive"),
        (("(1 - gg.exp(-{0}))", "(1 - exp(-{0}))", lambda x: -np.expm1(-x)), "positive"),
    ],
    "count": [(PLUS, "count count"), (PLUS, "binary trials"), (TIMES, "binary count")],
    "binary": [
        (TIMES, "binary binary"),
        (("(1 - {0})", "(1 - {0})", lambda z: 1 - z), "binary"),
        (("(1 * ({0} > 0.1))", "({0} > 0.1)", lambda x: 1.0 * (x > 0.1)), "real"),
        (("(1 * ({0} <= {1}))", "({0} <= {1})", lambda a, b: 1.0 * (a <= b)), "count count"),
    ],
}


class Listed:
    """Weights on the last axis, for a list of values."""

    def __init__(self, weights, values=None):
        self.p = weights / weights.sum(axis=-1, keepdims=True)
        self.values = np.arange(weights.shape[-1]) if values is None else np.array(values)

    def logpmf(self, x):
        return np.log((self.p * (x[..., None] == self.values)).sum(axis=-1))

    def cdf(self, x):
        return (self.p * (self.values <= np.asarray(x)[..., None])).sum(axis=-1)

    def ppf(self, levels):
        passed = (self.p.cumsum(axis=-1)[..., :-1] < levels[..., None]).sum(axis=-1)
        return self.values[passed]


class Dirichlet:
    def __init__(self, alpha):
        self.alpha = alpha

    def logpdf(self, x):
        parts = special.xlogy(self.alpha - 1, x) - special.gammaln(self.alpha)
        return parts.sum(axis=-1) + special.gammaln(self.alpha.sum(axis=-1))

    def rvs(self, size, random_state):
        """In logs, since with small shapes every gamma draw of a row may round to zero."""
        alpha = np.broadcast_to(self.alpha, size)
        logs = np.log(random_state.gamma(alpha + 1)) - random_state.exponential(size=size) / alpha
        return special.softmax(logs, axis=-1)


class Multinomial:
    def __init__(self, n, weights):
        self.n, self.p = n.astype(int), weights / weights.sum(axis=-1, keepdims=True)

    def logpmf(self, x):
        parts = special.xlogy(x, self.p) - special.gammaln(x + 1)
        density = special.gammaln(self.n + 1) + parts.sum(axis=-1)
        return np.where(x.sum(axis=-1) == self.n, density, -np.inf)

    def rvs(self, size, random_state):
        return random_state.multinomial(self.n, self.p, size[:-1])


class Gaussian:
    """scipy's takes one covariance matrix, and here each state has its own."""

    def __init__(self, mean, cov):
        valid = np.linalg.eigvalsh(np.nan_to_num(cov))[..., :1, None] > 0
        root = np.linalg.cholesky(np.where(valid, cov, np.eye(cov.shape[-1])))
        self.mean, self.cov, self.root = mean, cov, np.where(valid, root, np.nan)

    def logpdf(self, x):
        white = np.linalg.solve(self.root, (x - self.mean)[..., None])[..., 0]
        return (stats.norm.logpdf(white) - np.log(self.root.diagonal(0, -2, -1))).sum(axis=-1)

    def marginal_logpdf(self, x):
        return stats.norm.logpdf(x, self.mean, np.sqrt(self.cov.diagonal(0, -2, -1)))

    def rvs(self, size, random_state):
        return self.mean + (self.root @ random_state.normal(size=size)[..., None])[..., 0]


class Matrices:
    def __init__(self, family, scale):
        self.frozen = family(scale.shape[-1] + 4, scale[0, 0])

    def logpdf(self, x):
        return np.reshape(self.frozen.logpdf(x.reshape(-1, *x.shape[-2:]).T), x.shape[:-2])

    def rvs(self, size, random_state):
        return self.frozen.rvs(size[0] * size[1], random_state).reshape(size)


@dataclass(frozen=True)
class Family:
    kind: str  # of a value, or of each of its elements
    parameters: str  # their kinds
    python: str
    bugs: str
    scipy: Callable
    rank: int = 0

    @property
    def discrete(self):
        return self.kind in ("count", "binary", "label", "listed")


FRACTIONS = [-0.5, 0.25, 0.5, 1.5]
_TABLE = {
    "real": {
        "normal": ("real positive", "Normal({0}, precision={1})", "dnorm({0}, {1})", lambda m, t: stats.norm(m, t**-0.5)),
        "normal sd": ("real positive", "Normal({0}, sd={1})", "dnorm({0}, pow({1}, -2))", stats.norm),
        "normal var": ("real positive", "Normal({0}, var={1})", "dnorm({0}, 1 / {1})", lambda m, v: stats.norm(m, v**0.5)),
        "t": ("real positive shape", "StudentT(2 + {2}, {0}, scale={1})", "dt({0}, pow({1}, -2), 2 + {2})", lambda m, s, k: stats.t(2 + k, m, s)),
        "cauchy": ("real positive", "Cauchy({0}, scale={1})", "dt({0}, pow({1}, -2), 1)", stats.cauchy),
        "laplace": ("real positive", "Laplace({0}, rate={1})", "ddexp({0}, {1})", lambda m, r: stats.laplace(m, 1 / r)),
        "logistic": ("real positive", "Logistic({0}, scale={1})", "dlogis({0}, 1 / {1})", stats.logistic),
        "window": ("real positive", "Uniform({0} - {1}, {0} + 1)", "dunif({0} - {1}, {0} + 1)", lambda m, w: stats.uniform(m - w, w + 1)),
        "flat": ("", "Flat(lower=-1, upper=2)", "dunif(-1, 2)", lambda: stats.uniform(-1, 3)),
    },
    "positive": {
        "gamma": ("shape positive", "Gamma({0}, rate={1})", "dgamma({0}, {1})", lambda a, r: stats.gamma(a, scale=1 / r)),
        "gamma scale": ("shape positive", "Gamma({0}, scale={1})", "dgamma({0}, 1 / {1})", lambda a, s: stats.gamma(a, scale=s)),
        "erlang": ("positive", "Gamma(3, rate={0})", "dgamma(3, {0})", lambda r: stats.gamma(3, scale=1 / r)),
        "exponential": ("positive", "Exponential(rate={0})", "dexp({0})", lambda r: stats.expon(scale=1 / r)),
        "inverse gamma": ("shape positive", "InverseGamma(1 + {0}, scale={1})", UNSAID, lambda a, s: stats.invgamma(1 + a, scale=s)),
        "log normal": ("real positive", "LogNormal({0}, precision=3 * {1})", "dlnorm({0}, 3 * {1})", lambda m, t: stats.lognorm((3 * t) ** -0.5, scale=np.exp(m))),
        "half normal": ("positive", "HalfNormal(sd={0})", "dnorm(0, pow({0}, -2)) T(0,)", lambda s: stats.halfnorm(scale=s)),
        "half cauchy": ("positive", "HalfCauchy(scale={0})", "dt(0, pow({0}, -2), 1) T(0,)", lambda s: stats.halfcauchy(scale=s)),
        "chi squared": ("shape", "ChiSquared({0})", "dchisqr({0})", stats.chi2),
        "weibull": ("positive shape", "Weibull({1}, rate={0})", "dweib({1}, {0})", lambda r, k: stats.weibull_min(k, scale=r ** (-1 / k))),
        "weibull scale": ("positive shape", "Weibull({1}, scale={0})", "dweib({1}, pow({0}, -{1}))", lambda s, k: stats.weibull_min(k, scale=s)),
        "pareto": ("shape positive", "Pareto(1 + {0}, {1})", "dpar(1 + {0}, {1})", lambda a, c: stats.pareto(1 + a, scale=c)),
        "monomial": ("shape positive", "Monomial({0}, {1})", UNSAID, lambda a, c: stats.powerlaw(a, scale=c)),
        "up to": ("positive", "Uniform(0, 2 * {0})", "dunif(0, 2 * {0})", lambda c: stats.uniform(0, 2 * c)),
        "f": ("shape", UNSAID, "df(2 + {0}, 9)", lambda k: stats.f(2 + k, 9)),
        "generalised gamma": ("shape positive", UNSAID, "dgen.gamma({0}, {1}, 1.5)", lambda a, r: stats.gengamma(a, 1.5, scale=1 / r)),
        "noncentral": ("positive", UNSAID, "dnchisqr(3, {0})", lambda c: stats.ncx2(3, c)),
    },
    "probability": {
        "beta": ("shape shape", "Beta({0}, {1})", "dbeta({0}, {1})", stats.beta),
        "unit": ("", "Uniform(0, 1)", "dunif(0, 1)", stats.uniform),
    },
    "count": {
        "poisson": ("positive", "Poisson({0})", "dpois({0})", stats.poisson),
        "binomial": ("probability count", "Binomial({1}, {0})", "dbin({0}, {1})", lambda p, n: stats.binom(n.astype(int), p)),
        "binomial logit": ("real trials", "Binomial({1}, logit={0})", "dbin(ilogit({0}), {1})", lambda x, n: stats.binom(n.astype(int), special.expit(x))),
        "negative binomial": ("probability shape", "NegativeBinomial({1}, {0})", "dnegbin({0}, {1})", lambda p, n: stats.nbinom(n, p)),
        "overdispersed": ("positive shape", "NegativeBinomial({1}, mean={0})", "dnegbin({1} / ({1} + {0}), {1})", lambda m, n: stats.nbinom(n, n / (n + m))),
        "geometric": ("probability", "Geometric({0})", "dnegbin({0}, 1)", lambda p: stats.geom(p, loc=-1)),
        "discrete uniform": ("count", "DiscreteUniform(0, 1 + {0})", UNSAID, lambda n: stats.randint(0, 2 + n.astype(int))),
        "hypergeometric": ("trials", UNSAID, "dhyper(4, 5, {0}, 2)", lambda n: stats.nchypergeom_fisher(9, 4, n.astype(int), 2)),
    },
    "binary": {
        "bernoulli": ("probability", "Bernoulli({0})", "dbern({0})", stats.bernoulli),
        "bernoulli logit": ("real", "Bernoulli(logit={0})", "dbern(ilogit({0}))", lambda x: stats.bernoulli(special.expit(x))),
    },
    "label": {"categorical": ("weights", "Categorical({0})", "dcat({0})", Listed)},
    "listed": {"finite": ("", f"Finite({FRACTIONS})", UNSAID, lambda: Listed(np.ones(4), FRACTIONS))},
}  # fmt: skip
SCALARS = {name: Family(kind, *row) for kind, rows in _TABLE.items() for name, row in rows.items()}
FAMILIES = SCALARS | {
    # Only themes ask for these four. Where data of size 1 inform it, no run can tell the first from its stand-in.
    "improper": Family("real", "", "Flat()", "dflat()", lambda: stats.norm(0, 1e6)),
    "between": Family("real", "real real", "Uniform({0}, {1})", "dunif({0}, {1})", lambda a, b: stats.uniform(a, b - a)),
    "giant poisson": Family("count", "positive", "Poisson({0})", "dpois({0})", lambda r: stats.poisson(np.minimum(r, 9e18))),
    "range": Family("count", "count", "DiscreteUniform(1, {0})", "dcat(rep(1, {0}))", lambda n: stats.randint(1, 1 + n.astype(int))),
    "dirichlet": Family("probability", "shapes", "Dirichlet({0})", "ddirch({0})", Dirichlet, 1),
    "multinomial": Family("count", "weights trials", "Multinomial({1}, {0})", "dmulti({0}, {1})", lambda p, n: Multinomial(n, p), 1),
    "gaussian": Family("real", "means matrix", "MultivariateNormal({0}, precision={1})", "dmnorm({0}, {1})", lambda m, t: Gaussian(m, np.linalg.inv(t)), 1),
    "gaussian cov": Family("real", "means matrix", "MultivariateNormal({0}, cov={1})", "dmnorm({0}, inverse({1}))", Gaussian, 1),
    "wishart": Family("matrix", "size fixed", "Wishart({0} + 4, rate=5 * {1})", "dwish(5 * {1}, {0} + 4)", lambda _, r: Matrices(stats.wishart, np.linalg.inv(5 * r)), 2),
    "inverse wishart": Family("matrix", "size fixed", "InverseWishart({0} + 4, scale=3 * {1})", UNSAID, lambda _, s: Matrices(stats.invwishart, 3 * s), 2),
}  # fmt: skip
