"""The field suite: seeded data and watched variables for each of field_models/.

These are the kinds of model that ecologists, epidemiologists and meta-analysts run in JAGS, written
as they write them. The starting values are those that JAGS needs; gibbsgraph gets none.
Indices are 1-based, and None is a missing value.
"""

from pathlib import Path
from typing import Any

import numpy as np
from cases import Case
from numpy.random import Generator

MODELS = Path(__file__).with_name("field_models")


def expit(x: Any) -> np.ndarray:
    return 1 / (1 + np.exp(-x))


def occupancy(rng: Generator, scale: int) -> Case:
    n, j = 600 * scale, 4
    (height, wood), (day, wind) = rng.normal(size=(2, n)), rng.normal(size=(2, n, j))
    z = rng.binomial(1, expit(0.4 + 0.8 * height - 0.5 * height**2 + 0.6 * wood))
    y = rng.binomial(1, z[:, None] * expit(-0.6 + 0.5 * day - 0.4 * wind))
    data = {"n_site": n, "n_visit": j, "height": height, "wood": wood, "day": day, "wind": wind}
    data["y"] = np.where(rng.random((n, j)) < 0.08, None, y)
    return Case(dotted(data), ["beta", "alpha", "n.occupied"], {"z": np.ones(n, int)})


def dynamic_occupancy(rng: Generator, scale: int) -> Case:
    n, j, years = 250 * scale, 3, 10
    stay, arrive = rng.uniform(0.65, 0.9, years), rng.uniform(0.1, 0.3, years)
    z = np.zeros((n, years), int)
    z[:, 0] = rng.binomial(1, 0.5, n)
    for t in range(1, years):
        z[:, t] = rng.binomial(1, np.where(z[:, t - 1], stay[t], arrive[t]))
    y = rng.binomial(1, z[:, None] * rng.uniform(0.25, 0.55, years), (n, j, years))
    data = dotted({"n_site": n, "n_visit": j, "n_year": years, "y": y})
    return Case(data, ["psi1", "stay", "arrive", "p", "n.occupied"], {"z": y.max(1)})


def community(rng: Generator, scale: int) -> Case:
    n, k = 80 * scale, 30
    cover, visits = rng.normal(size=n), rng.integers(3, 6, n)
    z = rng.binomial(1, expit(rng.normal(-0.3, 1.2, k) + rng.normal(0.5, 0.7, k) * cover[:, None]))
    y = rng.binomial(visits[:, None], z * expit(rng.normal(-0.8, 0.9, k)))
    data = dotted({"n_site": n, "n_species": k, "cover": cover, "visits": visits, "y": y})
    return Case(data, ["centre", "spread", "mean.richness"], {"z": (y > 0) * 1})


def nmixture(rng: Generator, scale: int) -> Case:
    n, j = 250 * scale, 3
    (shrub, height), wind = rng.normal(size=(2, n)), rng.normal(size=(n, j))
    present = rng.poisson(np.exp(1.6 + 0.5 * shrub - 0.3 * height))
    count = rng.binomial(present[:, None], expit(-0.3 - 0.5 * wind))
    data = dotted(
        {"n_site": n, "n_visit": j, "shrub": shrub, "height": height, "wind": wind, "count": count}
    )
    return Case(data, ["beta", "alpha", "total"], {"N": count.max(1) + 1})


def survival(rng: Generator, scale: int) -> Case:
    years = 12
    first = np.repeat(np.arange(years - 1), 50 * scale)
    n, t = len(first), np.arange(years)
    lives = rng.random((n, years)) < expit(rng.normal(0.7, 0.4, years))
    alive = np.cumprod(lives | (t <= first[:, None]), axis=1) * (t >= first[:, None])
    y = alive * ((rng.random((n, years)) < rng.uniform(0.3, 0.6, years)) | (t == first[:, None]))
    data = dotted({"n_animal": n, "n_year": years, "first": first + 1, "y": y})
    inits = {"alive": np.where(t > first[:, None], 1, None)}
    return Case(data, ["mean.phi", "sd.year", "phi", "p"], inits)


def multistate(rng: Generator, scale: int) -> Case:
    years = 8
    first = np.repeat(np.arange(years - 1), 70 * scale)
    n, phi, move = len(first), np.array([0.8, 0.7, 0]), np.array([0.3, 0.45, 0])
    p = np.vstack([rng.uniform(0.5, 0.7, years), rng.uniform(0.3, 0.5, years), np.zeros(years)])
    z, y = rng.integers(2, size=n), np.full((n, years), 3)
    for t in range(years):
        moved = np.where(rng.random(n) < move[z], 1 - z, z)
        z = np.where(t > first, np.where(rng.random(n) < phi[z], moved, 2), z)
        seen = (t == first) | ((t > first) & (rng.random(n) < p[z, t]))
        y[seen, t] = z[seen] + 1
    data = dotted({"n_animal": n, "n_year": years, "first": first + 1, "y": y})
    inits = {"z": np.where(np.arange(years) > first[:, None], np.where(y < 3, y, 1), None)}
    return Case(data, ["phi", "move", "p"], inits)


def closed_heterogeneity(rng: Generator, scale: int) -> Case:
    n, m, nights = 200 * scale, 450 * scale, 8
    caught = rng.binomial(nights, expit(rng.normal(-1.1, 0.8, n)))
    caught = np.pad(caught[caught > 0], (0, m))[:m]
    data = dotted({"M": m, "n_night": nights, "caught": caught})
    return Case(data, ["N", "mean.p", "sigma"], {"real": np.ones(m, int)})


def spatial_capture(rng: Generator, scale: int) -> Case:
    n, m, nights, edge = 50 * scale, 120 * scale, 5, np.array([-2.0, 7.0])
    trap = np.indices((6, 6)).reshape(2, -1).T * 1.0
    d2 = ((rng.uniform(*edge, (n, 1, 2)) - trap) ** 2).sum(-1)
    y = rng.binomial(nights, 0.25 * np.exp(-d2 / (2 * 0.65**2)))
    y = y[y.any(1)]
    home = np.vstack([y @ trap / y.sum(1, keepdims=True), rng.uniform(*edge, (m - len(y), 2))])
    y = np.pad(y, ((0, m - len(y)), (0, 0)))
    data = dotted(
        {"M": m, "n_trap": len(trap), "n_night": nights, "trap": trap, "edge": edge, "y": y}
    )
    return Case(data, ["N", "p0", "sigma"], {"real": y.any(1) * 1, "home": home, "sigma": 1.0})


def population(rng: Generator, scale: int) -> Case:
    years, r, k = 40 * scale, 0.35, 1200
    effort = np.tile(np.interp(np.arange(40), [0, 18, 26, 39], [0.03, 0.32, 0.12, 0.1]), scale)
    b = np.exp(rng.normal(0, 0.07, years))
    for t in range(1, years):
        b[t] *= b[t - 1] * (1 + r * (1 - b[t - 1]) - effort[t - 1])
    survey = 0.01 * k * b * np.exp(rng.normal(0, 0.15, years))
    data = dotted({"n_year": years, "landed": effort * b * k, "survey": survey})
    watch = ["r", "K", "q", "sd.process", "sd.survey", "best.yield", "depletion"]
    return Case(data, watch, {"B": survey / survey[0], "K": 1000, "r": 0.3, "log.q": -4.5})


def trend(rng: Generator, scale: int) -> Case:
    n, years = 80 * scale, 15
    when, new = np.linspace(-1, 1, years), rng.binomial(1, 0.15, (n, years))
    eta = 1.5 - 0.3 * when - 0.2 * new + rng.normal(0, 0.9, (n, 1)) + rng.normal(0, 0.2, years)
    count = rng.poisson(np.exp(rng.normal(eta, 0.3)))
    count = np.where(rng.random((n, years)) < 0.1, None, count)
    data = dotted({"n_site": n, "n_year": years, "when": when, "new": new, "count": count})
    return Case(data, ["mu", "slope", "novice", "sd.site", "sd.year", "sd.noise"])


def network_meta(rng: Generator, scale: int) -> Case:
    n, k = 60 * scale, 10
    arms, effect = (
        rng.choice([2, 3, 4], n, p=[0.75, 0.2, 0.05]),
        np.r_[0, rng.normal(-0.5, 0.3, k - 1)],
    )
    popular = np.r_[5, np.ones(k - 1)] / (k + 4)
    drug, size, events = np.full((3, n, arms.max()), None)
    for s, a in enumerate(arms):
        chosen = np.sort(rng.choice(k, a, replace=False, p=popular))
        people = rng.poisson(rng.lognormal(4.6, 0.7), a) + 10
        risk = expit(rng.normal(-1.2, 0.6) + rng.normal(effect[chosen], 0.25 / np.sqrt(2)))
        drug[s, :a], size[s, :a], events[s, :a] = chosen + 1, people, rng.binomial(people, risk)
    data = dotted(
        {"n_trial": n, "n_drug": k, "arms": arms, "drug": drug, "size": size, "events": events}
    )
    return Case(data, ["versus.first", "between"])


def joint(rng: Generator, scale: int) -> Case:
    n = 250 * scale
    treated, limit = rng.integers(2, size=n), rng.uniform(2, 5, n)
    u = rng.multivariate_normal([0, 0], [[1, 0.1], [0.1, 0.16]], n)
    life = (rng.exponential(size=n) / np.exp(-1.8 - 0.4 * treated + u @ [-0.5, -1])) ** (1 / 1.3)
    who, visit = np.nonzero(np.arange(10) * 0.5 < np.minimum(life, limit)[:, None])
    time, cut = visit * 0.5, life > limit
    marker = rng.normal(5 + u[who, 0] + (-0.4 + 0.2 * treated[who] + u[who, 1]) * time, 0.6)
    data = {
        "n_patient": n,
        "n_visit": len(who),
        "who": who + 1,
        "time": time,
        "marker": marker,
        "treated": treated,
    }
    data |= {"life": np.where(cut, None, life), "censored": cut * 1, "limit": limit}
    data |= {"zero": np.zeros(2), "R": np.eye(2)}
    inits = {"life": np.where(cut, limit + 1, None), "shape": 1.0, "sigma": 1.0}
    return Case(dotted(data), ["beta", "gamma", "link", "shape", "sigma", "Sigma"], inits)


def dotted(values: dict[str, Any]) -> dict[str, Any]:
    """Names as BUGS spells them: n_site becomes n.site."""
    return {key.replace("_", "."): value for key, value in values.items()}


BUILDERS = (
    occupancy,
    dynamic_occupancy,
    community,
    nmixture,
    survival,
    multistate,
    closed_heterogeneity,
    spatial_capture,
    population,
    trend,
    network_meta,
    joint,
)
CASES = {build.__name__: build for build in BUILDERS}
