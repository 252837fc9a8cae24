"""A quick seeded run of random models. benchmarks/random_models.py runs as many as are wanted."""

import dataclasses
from functools import cache

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings

from gibbsgraph.codegen import emitter
from gibbsgraph.codegen.writers import WRITERS
from gibbsgraph.conjugacy import scalar_rules
from tests.random_models import checks
from tests.random_models.cases import THEMES, cases, numbered_case
from tests.random_models.exact import exact_posterior
from tests.random_models.reach import PASS_NAMES
from tests.random_models.statistics import Statistics
from tests.random_models.trial import CHAINS, DRAWS, LONGER, WRONG, Run, Trial


def quick(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


@quick(6)
@given(cases())
def test_conditionals_match_scipy_and_code_stays_in_bounds(case):
    trial = Trial(case)
    checks.density_ratio(trial)
    for variant in filter(None, ["plain", "default", trial.request()]):
        checks.bounds(trial, variant)


# Only a few themes reach these. Trying those first saves planning hundreds of models.
_RARE = {
    "tabulate_grids": "lattice",
    "fuse_labels": "many_labels",
    "draw_discrete_blocks": "hidden_chain",
    "trade_within_tight_sums": "tight_sum",
    "RangeSearch": "change_point",
    "GridEnumeration": "lattice",
    "FusedLabels": "many_labels",
    "LevelJump": "change_point",
    "PathDraw": "hidden_chain",
}


def test_the_themes_reach_every_pass_and_every_kind_of_update():
    """If this fails for a new pass or update, add a theme that calls on it."""
    unscheduled = {"Custom", "LogDensity"}  # the user's own function, and no move at all
    missing = {*PASS_NAMES, *(kind.__name__ for kind in WRITERS)} - unscheduled
    for number in range(20):
        for theme in {_RARE[name] for name in missing} if missing <= _RARE.keys() else THEMES:
            missing.difference_update(*Trial(numbered_case(number, theme)).reached())
    assert not missing


def small_cases(theme):
    """Those that have an exact answer, and few enough unknowns to compile quickly."""
    return (
        case
        for case in (numbered_case(number, theme) for number in range(100))
        if 2 <= sum(node.unknown.any() for node in case.nodes) <= 3
        and sum(node.unknown.size for node in case.nodes) <= 14
        and not case.ties
        and exact_posterior(case)
    )


@cache
def small_case(theme):
    return next(small_cases(theme))


@pytest.mark.parametrize(
    "theme",
    [
        "gaussian",
        "regression",
        "censored_layer",
        "hidden_chain",
        "small_shapes",
        "far_from_zero",
        "free_weights",
        "switches",
    ],
)
def test_the_default_sweep_agrees_with_the_exact_answer(theme):
    """A run that mixes too slowly to tell, and warns of that, passes the turn to the next model."""
    verdicts = (Trial(case).judge() for case in small_cases(theme))
    verdict = next(each for each in verdicts if each.outcome != "too rough, warned")
    assert verdict.outcome == "agrees" and "plain" not in verdict.check, verdict


@pytest.fixture
def wrong_coefficient(monkeypatch):
    def too_precise(kernel):
        doubled = {statistic: 2 * value for statistic, value in kernel.coefficients.items()}
        return scalar_rules.normal(dataclasses.replace(kernel, coefficients=doubled))

    rules = scalar_rules.SCALAR_RULES
    monkeypatch.setattr("gibbsgraph.conjugacy.derive.SCALAR_RULES", [too_precise, *rules])


def test_a_wrong_coefficient_is_caught(wrong_coefficient):
    trial = Trial(small_case("gaussian"))
    with pytest.raises(AssertionError, match="'normal"):
        checks.density_ratio(trial)
    assert trial.judge("plain").outcome == "mismatch, silent"


def test_an_index_out_of_range_is_caught(monkeypatch):
    offset = emitter.Emitter._offset
    monkeypatch.setattr(emitter.Emitter, "_offset", lambda code, ref: f"{offset(code, ref)} - 1")
    with pytest.raises(IndexError, match=r"-1.*elements"):
        checks.bounds(Trial(small_case("gaussian")), "plain")


def resampled(exact, rng):
    places = rng.choice(len(exact.weights), CHAINS * DRAWS, p=exact.weights)
    return {name: values[places] for name, values in exact.state.items()}


@pytest.mark.parametrize(
    ("stale", "told", "outcome"),
    [(False, [], "agrees"), (True, [], "mismatch, silent"), (True, ["R-hat"], "mismatch, warned")],
)
def test_a_node_that_is_out_of_step_with_its_parents_is_caught(stale, told, outcome):
    """Each node alone has just the right distribution, so only products can show it."""
    trial, rng = Trial(small_case("censored_layer")), np.random.default_rng(0)
    runs, source = {}, exact_posterior(trial.case, 2)
    for length in (1, LONGER):
        state = resampled(source, rng)
        name = trial.watched[-1].name
        runs[length] = Run(state | {name: np.roll(state[name], int(stale), axis=0)}, told)
    trial.run = lambda variant, length: runs[length]
    verdict = trial.judge()
    assert verdict.outcome == outcome and ("product" in verdict.detail) == stale, verdict


@pytest.mark.parametrize("theme", ["layer", "switches", "long_count"])
def test_a_misleading_hint_does_not_move_the_exact_answer(theme, monkeypatch):
    case, rng = small_case(theme), np.random.default_rng(0)
    unhinted = exact_posterior(case, 2)
    prior = resampled(dataclasses.replace(unhinted, weights=flattened(unhinted.weights)), rng)
    monkeypatch.setattr("tests.random_models.exact._MOST_ON_A_GRID", 0)
    statistics = Statistics(Trial(case).watched, resampled(unhinted, rng))
    (a, a_error), (b, b_error) = (
        exact.mean_and_error(statistics) for exact in (unhinted, exact_posterior(case, 1, prior))
    )
    assert np.all(abs(a - b) <= WRONG * np.hypot(a_error, b_error))


def flattened(weights):
    return weights**0.2 / (weights**0.2).sum()
