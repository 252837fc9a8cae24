"""Nine models for which statisticians derive Gibbs samplers by hand, with seeded data.

Each function makes its data from a generator, and gives the model and the nodes to watch.
"""

import numpy as np

import gibbsgraph as gg


def spike_slab(rng, n=500, p=1000):
    """Regression with an indicator on each coefficient (Kuo and Mallick 1998)."""
    signals = 10
    X = rng.standard_normal((n, p))
    effects = np.linspace(0.3, 1.5, signals) * rng.choice([-1, 1], signals)
    y = X[:, :signals] @ effects + rng.standard_normal(n)
    with gg.Model() as model:
        share = gg.Beta("share", 1, 20)
        gamma = gg.Bernoulli("gamma", share, size=X.shape[1])
        beta = gg.Normal("beta", 0, sd=1, size=X.shape[1])
        variance = gg.InverseGamma("variance", 1, scale=1)
        gg.Normal("y", X @ (gamma * beta), var=variance, observed=y)
        gg.Deterministic("included", gamma.sum())
        gg.Deterministic("signals", (gamma * beta)[:signals])
    return model, ["variance", "share", "included", "signals"]


def horseshoe(rng, n=200, p=2000):
    """Horseshoe regression with many more columns than rows (Carvalho, Polson and Scott 2010)."""
    signals = 10
    X = rng.standard_normal((n, p))
    effects = np.linspace(1, 3, signals) * rng.choice([-1, 1], signals)
    y = X[:, :signals] @ effects + rng.standard_normal(n)
    with gg.Model() as model:
        variance = gg.InverseGamma("variance", 1, scale=1)
        tau = gg.HalfCauchy("tau", scale=1)
        local = gg.HalfCauchy("local", scale=1, size=X.shape[1])
        beta = gg.Normal("beta", 0, sd=gg.sqrt(variance) * tau * local)
        gg.Normal("y", X @ beta, var=variance, observed=y)
        gg.Deterministic("signals", beta[:signals])
    return model, ["variance", "tau", "signals"]


def gaussian_process(rng, n=200):
    """Gaussian-process regression with an unknown length scale, amplitude and noise (Neal 1997)."""
    jitter = 1e-6
    points = slice(None, None, 40)
    x = np.sort(rng.uniform(0, 10, n))
    y = np.sin(x) + 0.5 * np.cos(2.5 * x) + 0.3 * rng.standard_normal(n)
    squared = (x[:, None] - x) ** 2
    with gg.Model() as model:
        length = gg.LogNormal("length", 0, sd=1)
        amplitude = gg.LogNormal("amplitude", 0, sd=1)
        noise = gg.LogNormal("noise", 0, sd=1)
        kernel = amplitude**2 * gg.exp(-squared / (2 * length**2)) + jitter * np.eye(len(x))
        f = gg.MultivariateNormal("f", 0, cov=kernel)
        gg.Normal("y", f, sd=noise, observed=y)
        gg.Deterministic("curve", f[points])
    return model, ["length", "amplitude", "noise", "curve"]


def var(rng, length=240, series=7, lags=4):
    """A vector autoregression with normal and inverse-Wishart priors (Kadiyala, Karlsson 1997)."""
    first = 0.5 * np.eye(series) + 0.06 * rng.standard_normal((series, series))
    path = rng.multivariate_normal(np.zeros(series), 0.6 * np.eye(series) + 0.4, 100 + length)
    for t in range(2, len(path)):
        path[t] += 0.2 + first @ path[t - 1] + 0.15 * path[t - 2]
    X = np.hstack([np.ones((length, 1))] + [path[100 - lag : -lag] for lag in range(1, lags + 1)])
    Y, prior_sd = path[100:], np.r_[10, np.repeat(0.5 / np.arange(1, lags + 1), series)]
    with gg.Model() as model:
        B = gg.Normal("B", 0, sd=prior_sd[:, None], size=(X.shape[1], series))
        Sigma = gg.InverseWishart("Sigma", series + 2, scale=np.eye(series))
        gg.MultivariateNormal("Y", X @ B, cov=Sigma, observed=Y)
        gg.Deterministic("first_equation", B[:, 0])
        gg.Deterministic("first_covariances", Sigma[0])
    return model, ["first_equation", "first_covariances"]


def ordinal(rng, n=2000):
    """Ordered probit regression with unknown cutpoints (Albert and Chib 1993)."""
    X = rng.standard_normal((n, 5))
    latent = X @ [0.8, -0.5, 0.3, 0.0, 0.2] + rng.standard_normal(n)
    y = np.searchsorted([-1.5, -0.5, 0.4, 1.4], latent)
    with gg.Model() as model:
        beta = gg.Normal("beta", 0, sd=5, size=X.shape[1])
        cuts = gg.Deterministic("cuts", gg.sort(gg.Normal("unsorted", 0, sd=5, size=4)))
        below = gg.normal_cdf(cuts - (X @ beta)[:, None])
        p = gg.diff(
            gg.concatenate([np.zeros((len(y), 1)), below, np.ones((len(y), 1))], axis=1), axis=1
        )
        gg.Categorical("y", p, observed=y)
    return model, ["beta", "cuts"]


def multinomial_logit(rng, n=1500, p=5):
    """Multinomial logit regression with a reference class and correlated predictors."""
    classes = 4
    X = np.c_[np.ones(n), rng.multivariate_normal(np.zeros(p), 0.2 * np.eye(p) + 0.8, n)]
    utility = np.c_[np.zeros(n), X @ rng.normal(0, 0.5, (p + 1, classes - 1))] + rng.gumbel(
        size=(n, classes)
    )
    y = utility.argmax(1)
    with gg.Model() as model:
        beta = gg.Normal("beta", 0, sd=5, size=(X.shape[1], classes - 1))
        utility = gg.concatenate([np.zeros((len(y), 1)), X @ beta], axis=1)
        gg.Categorical("y", gg.softmax(utility), observed=y)
    return model, ["beta"]


def volatility(rng, length=1500, mu=-1.0, phi=0.95, sigma=0.25):
    """Stochastic volatility (Kim, Shephard and Chib 1998)."""
    every = 300
    h = sigma * rng.standard_normal(length)
    h[0] /= np.sqrt(1 - phi**2)
    for t in range(1, length):
        h[t] += phi * h[t - 1]
    y = np.exp((mu + h) / 2) * rng.standard_normal(length)
    with gg.Model() as model:
        mu = gg.Normal("mu", 0, sd=10)
        phi = gg.Uniform("phi", -1, 1)
        sigma = gg.HalfNormal("sigma", sd=1)
        h = gg.Serial(
            "h",
            len(y),
            first=gg.Normal.dist(mu, sd=sigma / gg.sqrt(1 - phi**2)),
            step=lambda h, t: gg.Normal.dist(mu + phi * (h[t - 1] - mu), sd=sigma),
        )
        gg.Normal("y", 0, sd=gg.exp(h / 2), observed=y)
        gg.Deterministic("path", h[::every])
    return model, ["mu", "phi", "sigma", "path"]


def factor(rng, n=500, p=20):
    """Factor analysis with free loadings. Only quantities that no rotation changes are watched."""
    factors = 3
    common = rng.standard_normal((n, factors)) @ rng.normal(0, 0.8, (factors, p))
    Y = common + rng.uniform(0.5, 1, p) * rng.standard_normal((n, p))
    with gg.Model() as model:
        loadings = gg.Normal("loadings", 0, sd=1, size=(p, factors))
        scores = gg.Normal("scores", 0, sd=1, size=(n, factors))
        uniqueness = gg.InverseGamma("uniqueness", 1, scale=1, size=p)
        gg.Normal("Y", scores @ loadings.T, var=uniqueness, observed=Y)
        gg.Deterministic("shared_with_first", loadings[1:] @ loadings[0])
        gg.Deterministic("communality", (loadings**2).sum(axis=1))
    return model, ["uniqueness", "shared_with_first", "communality"]


def dirichlet_process(rng, n=1000):
    """A truncated stick-breaking mixture of normals, with a gamma prior on the concentration."""
    atoms = 20
    grid = np.array([-4.0, -2.0, 0.0, 2.0, 4.0])
    group = rng.choice(4, n, p=[0.3, 0.35, 0.25, 0.1])
    y = rng.normal(np.array([-4, 0, 3, 7])[group], np.array([1, 0.7, 0.8, 1])[group])
    with gg.Model() as model:
        alpha = gg.Gamma("alpha", 2, rate=2)
        weights = gg.stick_breaking(gg.Beta("sticks", 1, alpha, size=atoms - 1))
        mu = gg.Normal("mu", 0, sd=5, size=atoms)
        tau = gg.Gamma("tau", 2, rate=1, size=atoms)
        z = gg.Categorical("z", weights, size=len(y))
        gg.Normal("y", mu[z], precision=tau[z], observed=y)
        heights = (
            weights * gg.sqrt(tau / (2 * np.pi)) * gg.exp(-tau * (grid[:, None] - mu) ** 2 / 2)
        )
        gg.Deterministic("density", heights.sum(axis=1))
    return model, ["alpha", "density"]


BUILDERS = (
    spike_slab,
    horseshoe,
    gaussian_process,
    var,
    ordinal,
    multinomial_logit,
    volatility,
    factor,
    dirichlet_process,
)
CASES = {build.__name__: build for build in BUILDERS}
