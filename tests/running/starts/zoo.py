"""Models whose latent states users of JAGS must give starting values for, with simulated data.

Each function takes a generator and sizes, and gives a model's text and its data.
"""

import numpy as np


def _histories(rng, n, years, phi=0.7, p=0.5):
    first, t = rng.integers(years - 1, size=(n, 1)), np.arange(years)
    alive = np.cumprod((rng.random((n, years)) < phi) | (t <= first), axis=1) * (t >= first)
    return first[:, 0] + 1, alive * ((rng.random((n, years)) < p) | (t == first))


def survival(rng, n=60, years=8):
    first, y = _histories(rng, n, years, phi=1 - 2.4 / years)
    text = """model { phi ~ dunif(0, 1)\n p ~ dunif(0, 1)
      for (i in 1:n) { z[i, first[i]] <- 1
        for (t in (first[i] + 1):T) {
          z[i, t] ~ dbern(phi * z[i, t - 1])\n y[i, t] ~ dbern(p * z[i, t]) } } }"""
    return text, {"n": n, "T": years, "first": first, "y": y}


def multistate(rng, n=40, years=8):
    """Animals go round four sites in one direction, so a state fixes those far before it."""
    first, seen = _histories(rng, n, years, phi=0.9, p=0.25)
    site = (rng.integers(4, size=(n, 1)) + np.cumsum(rng.integers(2, size=(n, years)), 1)) % 4
    text = """model { phi ~ dunif(0, 1)\n m ~ dunif(0, 1)\n p ~ dunif(0, 1)
      for (s in 1:4) { go[s, 5] <- 1 - phi\n go[5, s] <- 0\n see[s, 5] <- 1 - p\n see[5, s] <- 0
        for (r in 1:4) { go[s, r] <- phi * (m * onward[s, r] + (1 - m) * equals(s, r))
          see[s, r] <- p * equals(s, r) } }
      go[5, 5] <- 1\n see[5, 5] <- 1
      for (i in 1:n) { z[i, first[i]] <- y[i, first[i]]
        for (t in (first[i] + 1):T) {
          z[i, t] ~ dcat(go[z[i, t - 1], ])\n y[i, t] ~ dcat(see[z[i, t], ]) } } }"""
    data = {"n": n, "T": years, "first": first, "y": np.where(seen, site + 1, 5)}
    return text, data | {"onward": np.roll(np.eye(4), 1, axis=1)}


def _jolly_seber(rng, n, years, recruitable):
    y = np.vstack([_histories(rng, n, years)[1], np.zeros((n, years))])
    text = """model { phi ~ dunif(0, 1)\n p ~ dunif(0, 1)\n psi ~ dunif(0, 1)
      for (t in 1:T) { gamma[t] ~ dunif(0, 1) }
      for (i in 1:M) { w[i] ~ dbern(psi)\n z[i, 1] ~ dbern(gamma[1])\n left[i, 1] <- 1
        for (t in 2:T) { left[i, t] <- RECRUITABLE
          z[i, t] ~ dbern(phi * z[i, t - 1] + gamma[t] * left[i, t]) }
        for (t in 1:T) { y[i, t] ~ dbern(p * z[i, t] * w[i]) } } }"""
    text = text.replace("RECRUITABLE", recruitable)
    if "q[" in recruitable:
        text = text.replace("for (t in 1:T) { y", "for (t in 1:T) { q[i, t] <- 1 - z[i, t]\n y")
    return text, {"M": 2 * n, "T": years, "y": y}


def jolly_seber_by_product(rng, n=30, years=7):
    return _jolly_seber(rng, n, years, "prod(q[i, 1:(t - 1)])")


def jolly_seber_by_sum(rng, n=30, years=7):
    return _jolly_seber(rng, n, years, "1 - step(sum(z[i, 1:(t - 1)]) - 1)")


def jolly_seber_by_recursion(rng, n=30, years=7):
    return _jolly_seber(rng, n, years, "left[i, t - 1] * (1 - z[i, t - 1])")


def multiscale_occupancy(rng, n=40):
    used = rng.binomial(1, 0.6, (n, 1)) * rng.binomial(1, 0.5, (n, 4))
    text = """model { psi ~ dunif(0, 1)\n theta ~ dunif(0, 1)\n a ~ dnorm(0, 0.001)
      for (i in 1:n) { z[i] ~ dbern(psi)
        for (j in 1:4) { u[i, j] ~ dbern(z[i] * theta)
          y[i, j] ~ dbin(u[i, j] * ilogit(a), 3) } } }"""
    return text, {"n": n, "y": rng.binomial(3, 0.4 * used)}


def temporary_emigration(rng, n=40):
    there = rng.binomial(rng.poisson(30, (n, 1)), 0.6, (n, 3))
    text = """model { lambda ~ dgamma(0.01, 0.01)\n phi ~ dunif(0, 1)\n p ~ dunif(0, 1)
      for (i in 1:n) { M[i] ~ dpois(lambda)
        for (t in 1:3) { N[i, t] ~ dbin(phi, M[i])
          for (j in 1:2) { y[i, t, j] ~ dbin(p, N[i, t]) } } } }"""
    return text, {"n": n, "y": rng.binomial(there[..., None], 0.5, (n, 3, 2))}


def dail_madsen(rng, n=20, years=8):
    count = np.tile(rng.poisson(12, (n, 1)), years)
    for t in range(1, years):
        count[:, t] = rng.binomial(count[:, t - 1], 0.7) + rng.poisson(0.3 * count[:, t - 1])
    text = """model { lambda ~ dunif(0, 100)\n omega ~ dunif(0, 1)\n gamma ~ dunif(0, 5)
      p ~ dunif(0, 1)
      for (i in 1:n) { N[i, 1] ~ dpois(lambda)
        for (t in 2:T) { S[i, t] ~ dbin(omega, N[i, t - 1])\n G[i, t] ~ dpois(gamma * N[i, t - 1])
          N[i, t] <- S[i, t] + G[i, t] }
        for (t in 1:T) { for (j in 1:3) { y[i, t, j] ~ dbin(p, N[i, t]) } } } }"""
    return text, {"n": n, "T": years, "y": rng.binomial(count[..., None], 0.5, (n, years, 3))}


def removal(rng, years=12):
    """Not all that are removed are reported, and the population's size is unknown."""
    text = """model { N ~ dpois(3)\n q ~ dunif(0, 1)\n left[1] <- N
      for (t in 1:T) { k[t] ~ dbin(q, left[t])\n left[t + 1] <- left[t] - k[t]
        y[t] ~ dbin(0.8, k[t]) } }"""
    return text, {"T": years, "y": rng.poisson(6, years)}


def epidemic(rng, years=40):
    """Every susceptible is needed to explain the cases, which come after long silences."""
    y = rng.poisson(4, years) * rng.binomial(1, 0.4, years)
    text = """model { beta ~ dgamma(0.1, 0.1)\n g ~ dunif(0, 1)\n rho ~ dunif(0, 1)
      S[1] <- n\n I[1] <- 1
      for (t in 1:T) { new[t] ~ dbin(1 - exp(-beta * I[t] / n), S[t])\n gone[t] ~ dbin(g, I[t])
        S[t + 1] <- S[t] - new[t]\n I[t + 1] <- I[t] + new[t] - gone[t]
        y[t] ~ dbin(rho, new[t]) } }"""
    return text, {"T": years, "n": y.sum() + 2, "y": y}


def epidemic_seen_by_its_removals(rng, years=40):
    gone = rng.poisson(2, years) * (np.arange(years) > 4)
    text = """model { q ~ dunif(0.9, 1)\n g ~ dunif(0, 1)\n S[1] <- n\n E[1] <- 0\n I[1] <- 1
      for (t in 1:T) { new[t] ~ dbin(1 - pow(q, I[t]), S[t])\n ill[t] ~ dbin(0.3, E[t])
        gone[t] ~ dbin(g, I[t])\n S[t + 1] <- S[t] - new[t]\n E[t + 1] <- E[t] + new[t] - ill[t]
        I[t + 1] <- I[t] + ill[t] - gone[t] } }"""
    return text, {"T": years, "n": gone.sum() + 3, "gone": gone}


def reed_frost(rng, years=10):
    """Only the first and last generations are seen, and the outbreak's size."""
    text = """model { q ~ dunif(0.9, 1)\n S[1] <- 60
      for (t in 1:T) { I[t + 1] ~ dbin(1 - pow(q, I[t]), S[t])\n S[t + 1] <- S[t] - I[t + 1] }
      size ~ sum(I[2:(T + 1)]) }"""
    return text, {"T": years, "size": 30, "I": [1, *[np.nan] * (years - 1), 2]}


def integrated_population(rng, years=20):
    text = """model { sj ~ dunif(0, 1)\n sa ~ dunif(0, 1)\n f ~ dunif(0, 10)\n sd ~ dunif(0.5, 50)
      a ~ dnorm(100, 0.0001) T(0, )\n b ~ dnorm(100, 0.0001) T(0, )
      young[1] <- round(a)\n old[1] <- round(b)
      for (t in 2:T) { young[t] ~ dpois(f / 2 * sj * (young[t - 1] + old[t - 1]))
        old[t] ~ dbin(sa, young[t - 1] + old[t - 1]) }
      for (t in 1:T) { y[t] ~ dnorm(young[t] + old[t], pow(sd, -2))
        marked[t] ~ dbin(0.3, old[t]) } }"""
    size = 400 * np.exp(np.cumsum(rng.normal(0, 0.05, years)))
    return text, {"T": years, "y": rng.normal(size, 20), "marked": rng.poisson(0.18 * size)}


def latent_totals(rng, n=30):
    x = rng.multinomial(rng.poisson(40, n), [0.3, 0.2, 0.5])
    text = """model { p[1:3] ~ ddirch(one)\n lambda ~ dgamma(0.01, 0.01)
      for (i in 1:n) { N[i] ~ dpois(lambda)\n x[i, 1:3] ~ dmulti(p, N[i])
        for (k in 1:3) { y[i, k] ~ dbin(0.7, x[i, k]) } } }"""
    return text, {"n": n, "one": np.ones(3), "y": rng.binomial(x, 0.7)}


def observed_cells_of_a_latent_total(rng, n=30):
    text = """model { p[1:3] ~ ddirch(one)\n lambda ~ dgamma(0.01, 0.01)
      for (i in 1:n) { N[i] ~ dpois(lambda)\n seen[i] ~ dbin(0.6, N[i])
        x[i, 1:3] ~ dmulti(p, seen[i]) } }"""
    return text, {"n": n, "one": np.ones(3), "x": rng.poisson(9, (n, 3))}


def ordered_cutpoints(rng, n=200):
    x = rng.normal(size=n)
    text = """model { b ~ dnorm(0, 0.01)\n for (k in 1:4) { cut[k] ~ dnorm(0, 0.01) }
      for (i in 1:n) { u[i] ~ dnorm(b * x[i], 1)\n y[i] ~ dinterval(u[i], cut) } }"""
    return text, {"n": n, "x": x, "y": np.searchsorted([-1, 0, 0.5, 1.5], rng.normal(x))}


def cumulative_logits(rng, n=100):
    text = """model { b ~ dnorm(0, 0.01)\n for (k in 1:6) { cut[k] ~ dnorm(0, 0.01) }
      for (i in 1:n) { for (k in 1:6) { logit(Q[i, k]) <- cut[k] - b * x[i] }
        p[i, 1] <- Q[i, 1]\n p[i, 7] <- 1 - Q[i, 6]
        for (k in 2:6) { p[i, k] <- Q[i, k] - Q[i, k - 1] }
        y[i] ~ dcat(p[i, ]) } }"""
    return text, {"n": n, "x": rng.normal(size=n), "y": rng.integers(1, 8, n)}


def cumulative_probits(rng, n=100):
    text, data = cumulative_logits(rng, n)
    return text.replace("logit(", "probit("), data


def ones_and_zeros(rng, n=30):
    text = """model { mu ~ dnorm(0, 0.001)\n top ~ dunif(0, 1000)\n s ~ dunif(0, 100)
      for (i in 1:n) { one[i] ~ dbern(step(top - x[i]) / top)
        zero[i] ~ dpois(log(s) + 0.5 * pow((x[i] - mu) / s, 2)) } }"""
    return text, {"n": n, "x": rng.uniform(0, 80, n), "one": np.ones(n), "zero": np.zeros(n)}


def spatial_capture_in_metres(rng, n=15):
    """No trap catches an animal whose home is more than a radius away."""
    trap = np.indices((5, 5)).reshape(2, -1).T * 100.0 + 5e5
    away = np.linalg.norm(rng.uniform(0, 400, (n, 1, 2)) + 5e5 - trap, axis=-1)
    y = np.vstack([rng.binomial(4, 0.4 * (away < 120)), np.zeros((n, 25))])
    text = """model { psi ~ dunif(0, 1)\n p ~ dunif(0, 1)\n radius ~ dunif(0, 500)
      for (i in 1:M) { z[i] ~ dbern(psi)\n for (k in 1:2) { s[i, k] ~ dunif(499800, 500600) }
        for (j in 1:25) {
          d[i, j] <- sqrt(pow(s[i, 1] - trap[j, 1], 2) + pow(s[i, 2] - trap[j, 2], 2))
          y[i, j] ~ dbin(z[i] * p * step(radius - d[i, j]), 4) } } }"""
    return text, {"M": 2 * n, "trap": trap, "y": y}


def half_normal_capture_in_metres(rng, n=15):
    text, data = spatial_capture_in_metres(rng, n)
    half_normal = "exp(-d[i, j] * d[i, j] / (2 * radius * radius))"
    return text.replace("step(radius - d[i, j])", half_normal), data


def rising_uniforms(rng, n=300):
    text = """model { for (i in 1:n) { x[i] ~ dunif(0, 1) }
      for (i in 2:n) { one[i] ~ dbern(step(x[i] - x[i - 1])) } }"""
    return text, {"n": n, "one": np.ones(n)}


def infection_times(rng, n=50):
    text = """model { rate ~ dgamma(0.01, 0.01)\n shape ~ dexp(1)
      for (i in 1:n) { begun[i] ~ dunif(0, 400)\n wait[i] ~ dgamma(shape, rate)
        y[i] ~ dinterval(begun[i] + wait[i], window[i, ]) } }"""
    window = rng.uniform(1, 300, (n, 1)) + np.array([0, 1])
    return text, {"n": n, "window": window, "y": np.ones(n)}


ZOO = [
    survival,
    multistate,
    jolly_seber_by_product,
    jolly_seber_by_sum,
    jolly_seber_by_recursion,
    multiscale_occupancy,
    temporary_emigration,
    dail_madsen,
    removal,
    epidemic,
    epidemic_seen_by_its_removals,
    reed_frost,
    integrated_population,
    latent_totals,
    observed_cells_of_a_latent_total,
    ordered_cutpoints,
    cumulative_logits,
    cumulative_probits,
    ones_and_zeros,
    spatial_capture_in_metres,
    half_normal_capture_in_metres,
    rising_uniforms,
    infection_times,
]
