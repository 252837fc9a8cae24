"""Does every model start, and reach its main mode, on every seed and with no starting values?

    python benchmarks/seeds.py [NAME...] [--seeds 20] [--classic EXAMPLES cases.json]

A name is a model, or a whole suite: field, papers or classic. A seed passes if every chain's
median of each checked element is in the main mode, and no warning tells of other modes or of a
node that sticks. For the field and papers suites the main mode is a range about the values that
the data were simulated with. For a classic example it is within four standard deviations of the
reference's mean. Where that reference did not mix, the model has several modes, and must warn.
"""

import argparse
import json
import re
import sys
import time
import warnings
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import field_cases
import numpy as np
import paper_cases

import gibbsgraph as gg

DATA_SEED = 2026
DEVIATIONS = 4
TRUSTED_RHAT = 1.05
ALARMS = re.compile("separate modes (of|that)|mode of far less weight|stuck at|never moved")
# Elements count from 1 here, whatever the model's language.
MAIN_MODES = {
    "occupancy": {"beta[1]": (-0.3, 1.2), "beta[2]": (0.6, 2.2), "alpha[1]": (-1.0, -0.2)},
    "dynamic_occupancy": {"psi1": (0.35, 0.7), "stay[5]": (0.5, 1.0), "p[5]": (0.15, 0.65)},
    "community": {"centre[1]": (-1.3, 0.7), "spread[1]": (0.6, 2.2), "centre[3]": (-1.5, -0.1)},
    "nmixture": {"beta[1]": (1.2, 2.0), "beta[2]": (0.35, 0.65), "alpha[1]": (-0.9, 0.3)},
    "survival": {"mean.phi": (0.5, 0.8), "sd.year": (0.05, 1.0), "p[5]": (0.2, 0.7)},
    "multistate": {"phi[1]": (0.7, 0.9), "phi[2]": (0.55, 0.85), "move[1]": (0.15, 0.45)},
    "closed_heterogeneity": {"N": (165, 260), "mean.p": (0.15, 0.35), "sigma": (0.3, 1.4)},
    "spatial_capture": {"N": (30, 85), "p0": (0.15, 0.4), "sigma": (0.5, 0.8)},
    "population": {"depletion": (0.5, 1.0), "sd.process": (0.01, 0.2), "sd.survey": (0.05, 0.3)},
    "trend": {"mu": (1.0, 2.0), "sd.site": (0.6, 1.2), "sd.noise": (0.2, 0.4)},
    "network_meta": {"between": (0.05, 0.5), "versus.first[1]": (-1.5, 0.5)},
    "joint": {"beta[1]": (4.7, 5.3), "shape": (1.0, 1.7), "sigma": (0.5, 0.7)},
    "spike_slab": {"variance": (0.75, 1.3), "included": (8, 16)},
    "horseshoe": {"variance": (0.2, 2.0), "tau": (0.0005, 0.05)},
    "gaussian_process": {"length": (0.4, 1.6), "noise": (0.24, 0.36)},
    "var": {"first_equation[2]": (0.2, 0.8), "first_covariances[1]": (0.7, 1.4)},
    "ordinal": {"beta[1]": (0.65, 0.95), "cuts[1]": (-1.7, -1.3), "cuts[4]": (1.2, 1.6)},
    "multinomial_logit": {"beta[1,1]": (0.3, 1.0), "beta[2,1]": (0.0, 1.2)},
    "volatility": {"mu": (-1.6, -0.4), "phi": (0.85, 0.99), "sigma": (0.12, 0.45)},
    "factor": {"uniqueness[1]": (0.15, 1.2), "uniqueness[2]": (0.15, 1.2)},
    # The density of the simulated mixture is 0.12 at -4, 0.016 at -2 and 0.20 at 0.
    "dirichlet_process": {
        "density[1]": (0.09, 0.15),
        "density[2]": (0.005, 0.03),
        "density[3]": (0.16, 0.24),
    },
}


@dataclass
class Check:
    suite: str
    model: Callable[[], gg.Model]
    ranges: dict[str, tuple[float, float]]  # none if the model has several modes and must warn
    monitor: list[str]


def node_names(elements):
    return sorted({element.partition("[")[0] for element in elements})


def simulated_checks():
    def field(name):
        case = field_cases.CASES[name](np.random.default_rng(DATA_SEED), 1)
        return gg.read_bugs(field_cases.MODELS / f"{name}.bug", case.data)

    def papers(name):
        return paper_cases.CASES[name](np.random.default_rng(DATA_SEED))[0]

    for build, names in ((field, field_cases.CASES), (papers, paper_cases.CASES)):
        for name in names:
            ranges = MAIN_MODES[name]
            yield (
                name,
                Check(build.__name__, lambda b=build, n=name: b(n), ranges, node_names(ranges)),
            )


def classic_checks(examples, reference):
    """Cases that differ only in their starting values are one check."""
    seen = set()
    for name, case in sorted(json.loads(reference.read_text()).items()):
        files, moments = (examples / case["model"], examples / case["data"]), case["mean_sd_mcse"]
        if files not in seen:
            seen.add(files)
            ranges = {
                element: (mean - reach, mean + reach)
                for element, (mean, sd, _) in moments.items()
                if case["max_rhat"] <= TRUSTED_RHAT
                for reach in [DEVIATIONS * sd + 1e-6 * abs(mean)]  # it has six digits
            }
            yield (
                name,
                Check("classic", lambda f=files: gg.read_bugs(*f), ranges, node_names(moments)),
            )


def medians(fit, element):
    """One for each chain."""
    name, _, subscripts = element.rstrip("]").partition("[")
    place = [int(subscript) - 1 for subscript in subscripts.split(",") if subscript]
    draws = fit[name][(..., *place)]
    return np.median(draws.reshape(len(draws), -1), axis=1)


def try_seed(sampler, check, seed, options):
    """What went wrong, if anything, and whether a chain was started again."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            fit = sampler.sample(
                options.draws,
                warmup=options.warmup,
                chains=options.chains,
                seed=seed,
                cores=options.cores,
                monitor=check.monitor,
                progress=False,
            )
        except gg.GibbsGraphError as error:
            return repr(error), False
    told = [str(each.message) for each in caught]
    alarms, restarted = list(filter(ALARMS.search, told)), any("started again" in t for t in told)
    if not check.ranges:
        return "" if alarms else "it gave no warning of its modes", restarted
    for element, (low, high) in check.ranges.items():
        found = medians(fit, element)
        if not ((low <= found) & (found <= high)).all():
            return f"{element} has medians {found}, not in {low:.4g} to {high:.4g}", restarted
    return " ".join(alarms), restarted


def read_options():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*")
    parser.add_argument("--classic", nargs=2, type=Path, metavar=("EXAMPLES", "REFERENCE"))
    defaults = {"seeds": 20, "first-seed": 1, "warmup": 500, "draws": 200, "chains": 2, "cores": 1}
    for name, default in defaults.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    checks = dict(simulated_checks())
    checks |= dict(classic_checks(*options.classic)) if options.classic else {}
    chosen = {}
    for wanted in options.names or checks:
        matches = [n for n, c in checks.items() if wanted in (n, n.rpartition("-")[0], c.suite)]
        if not matches:
            parser.error(f"there is no model or suite named {wanted}")
        chosen |= {name: checks[name] for name in matches}
    return options, chosen


def main():
    options, checks = read_options()
    seeds, passed = range(options.first_seed, options.first_seed + options.seeds), 0
    print("| Model | Seeds that pass | Seeds with a restart | Processor seconds |")
    print("|---" * 4 + "|")
    for name, check in checks.items():
        began, counts = time.process_time(), Counter()
        sampler = check.model().compile()
        for seed in seeds:
            fault, restarted = try_seed(sampler, check, seed, options)
            counts.update(passed=int(not fault), restarted=int(restarted))
            if fault:
                print(f"{name}, seed {seed}: {fault}", file=sys.stderr)
        passed += counts["passed"] == len(seeds)
        cells = f"{counts['passed']} of {len(seeds)} | {counts['restarted']}"
        print(f"| {name} | {cells} | {time.process_time() - began:.1f} |", flush=True)
    print(f"\n{passed} of {len(checks)} models pass on every seed.")
    return int(passed < len(checks))


if __name__ == "__main__":
    sys.exit(main())
