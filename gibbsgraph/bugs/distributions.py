"""The distributions of the BUGS language, in terms of the compiler's families."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gibbsgraph.algebra.nodes import ONE, Array, Expr
from gibbsgraph.algebra.rewrite import inverse
from gibbsgraph.bugs.functions import require_count
from gibbsgraph.bugs.values import Mismatch, Value, describe
from gibbsgraph.distributions import continuous, discrete, multivariate
from gibbsgraph.distributions.compound import NORMAL_MIXTURE, SUBSET
from gibbsgraph.distributions.family import Condition, Family, require


@dataclass(frozen=True)
class Distribution:
    """`usage` names the arguments in BUGS's order, with [] after a vector and [,] a matrix."""

    family: Family
    usage: str
    convert: Callable[..., tuple[Expr, ...]] = lambda *arguments: arguments
    positive: str | None = None  # an argument whose sign the conversion would hide

    @property
    def names(self) -> list[str]:
        return [word.partition("[")[0] for word in self.usage.split()]

    @property
    def ranks(self) -> list[int]:
        return [word.count("[") + word.count(",") for word in self.usage.split()]

    def require_count(self, name: str, given: int, leading: str = "") -> None:
        words = f"{leading} {self.usage}".split()
        require_count(name, given, len(words), len(words), f" ({', '.join(words)})" * bool(words))

    def read(self, name: str, values: Sequence[Value]) -> tuple[Expr, ...]:
        """The arguments as scalars and arrays. All arrays have one length."""
        self.require_count(name, len(values))
        if self.family is discrete.CATEGORICAL:
            values = [value.padded() for value in values]
        arguments = [
            value.array(rank, f"{word} of {name}") if rank else value.scalar(f"{word} of {name}")
            for word, rank, value in zip(self.names, self.ranks, values, strict=True)
        ]
        arrays = {w: a for w, a in zip(self.names, arguments, strict=True) if isinstance(a, Array)}
        if len({array.shape[0] for array in arrays.values()}) > 1:
            sizes = " and ".join(f"{w} is {describe(a.shape)}" for w, a in arrays.items())
            raise Mismatch(f"The arguments of {name} do not fit each other: {sizes}.")
        return tuple(arguments)

    def shape(self, arguments: Sequence[Expr]) -> tuple[int, ...]:
        """The shape of one value."""
        lengths = [argument.shape[0] for argument in arguments if isinstance(argument, Array)]
        return tuple(lengths[:1]) * self.family.rank

    def requirements(self, arguments: Sequence[Expr]) -> tuple[Condition, ...]:
        if self.positive is None:
            return ()
        return (require("positive", self.positive, arguments[self.names.index(self.positive)]),)


def _swap(first: Expr, second: Expr) -> tuple[Expr, Expr]:
    return second, first


DISTRIBUTIONS = {
    "dbern": Distribution(discrete.BERNOULLI, "p"),
    "dbeta": Distribution(continuous.BETA, "a b"),
    "dbetabin": Distribution(discrete.BETA_BINOMIAL, "a b n"),
    "dbin": Distribution(discrete.BINOMIAL, "p n", _swap),
    "dcat": Distribution(discrete.CATEGORICAL, "pi[]", lambda p: (p, ONE)),
    "dchisqr": Distribution(continuous.CHI_SQUARED, "k"),
    "ddexp": Distribution(continuous.LAPLACE, "mu tau"),
    "ddirch": Distribution(multivariate.DIRICHLET, "alpha[]"),
    "dexp": Distribution(continuous.EXPONENTIAL, "lambda"),
    "df": Distribution(continuous.FISHER, "n m"),
    "dflat": Distribution(continuous.FLAT, ""),
    "dgamma": Distribution(continuous.GAMMA, "r lambda"),
    "dgen.gamma": Distribution(continuous.GENERALIZED_GAMMA, "r lambda b"),
    "dhyper": Distribution(discrete.HYPERGEOMETRIC, "n1 n2 m1 psi"),
    "dlnorm": Distribution(continuous.LOG_NORMAL, "mu tau"),
    "dlogis": Distribution(continuous.LOGISTIC, "mu tau", lambda mu, tau: (mu, 1 / tau), "tau"),
    "dmnorm": Distribution(multivariate.MULTIVARIATE_NORMAL, "mu[] Omega[,]"),
    "dmnorm.vcov": Distribution(
        multivariate.MULTIVARIATE_NORMAL, "mu[] Sigma[,]", lambda mu, sigma: (mu, inverse(sigma))
    ),
    "dmt": Distribution(multivariate.MULTIVARIATE_T, "mu[] Omega[,] k"),
    "dmulti": Distribution(multivariate.MULTINOMIAL, "pi[] n", _swap),
    "dnchisqr": Distribution(continuous.NONCENTRAL_CHI_SQUARED, "k delta"),
    "dnegbin": Distribution(discrete.NEGATIVE_BINOMIAL, "p r", _swap),
    "dnorm": Distribution(continuous.NORMAL, "mu tau"),
    "dnormmix": Distribution(NORMAL_MIXTURE, "mu[] tau[] pi[]"),
    "dnt": Distribution(continuous.NONCENTRAL_T, "mu tau k"),
    "dpar": Distribution(continuous.PARETO, "alpha c"),
    "dpois": Distribution(discrete.POISSON, "lambda"),
    "dsample": Distribution(SUBSET, "pi[] k", _swap),
    "dt": Distribution(
        continuous.STUDENT_T, "mu tau k", lambda mu, tau, k: (k, mu, tau**-0.5), "tau"
    ),
    "dunif": Distribution(continuous.UNIFORM, "a b"),
    "dweib": Distribution(continuous.WEIBULL, "v lambda"),
    "dwish": Distribution(multivariate.WISHART, "R[,] k", _swap),
}

_ALIASES = {
    "dbetabinom": "dbetabin",
    "dbinom": "dbin",
    "dchisq": "dchisqr",
    "ddirich": "ddirch",
    "dggamma": "dgen.gamma",
    "dnbinom": "dnegbin",
    "dweibull": "dweib",
}
DISTRIBUTIONS |= {alias: DISTRIBUTIONS[name] for alias, name in _ALIASES.items()}
