"""Checks of a random model that look inside the compiler. One that fails raises AssertionError."""

import numpy as np

from gibbsgraph.algebra.evaluate import Evaluator, shape_of
from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.codegen.generate import generate
from gibbsgraph.conjugacy.derive import derive
from gibbsgraph.inspection import ratios
from gibbsgraph.inspection.check import _structural_obstacle
from gibbsgraph.kernels.stream import new_stream
from gibbsgraph.running.chain import Chain, Machine
from gibbsgraph.running.starts.starting import Starter
from gibbsgraph.workflow.draws import observed_names
from tests import proofs
from tests.random_models.interpreter import interpret
from tests.random_models.trial import LONGER, SUSPECT, WRONG


def density_ratio(trial):
    """Each conditional's log density differs from scipy's joint by a constant, if scipy has one."""
    if any(node.rounded for node in trial.case.nodes):
        return False
    for language in trial.case.languages:
        joint = trial.case.model(language)._joint()
        offsets = {node.name: trial.case.offset(node, language) for node in trial.case.nodes}
        state = joint.blank_state()
        for variable in state:
            if variable.name in offsets:
                state[variable] = np.array(trial.case.truth[variable.name] + offsets[variable.name])
        for draw in joint.unknowns:
            derivation = derive(joint, draw)
            if derivation.match or derivation.kernel:
                for row in {0, int(trial.rng.integers(derivation.site.rows))}:
                    _ratio(trial, derivation, row, state, offsets[draw.name], language)
    return True


def _ratio(trial, derivation, row, state, offset, language):
    site = derivation.site
    value = Variable(site.name, shape_of(site.block), role="scratch")
    density = ratios._derived_density(derivation, value)
    place = np.unravel_index(row, shape_of(site.domain)) if site.domain else ()
    symbols = dict(zip(site.domain, place, strict=True))
    candidates = list(ratios._candidates(derivation, row, state, trial.rng))
    batch = {name: np.array([x] * len(candidates)) for name, x in trial.case.truth.items()}
    batch[site.name].reshape(len(candidates), -1)[:, site.elements[row]] = (
        np.array(candidates) - offset
    )
    exact = trial.case.log_density(batch)
    derived = np.array(
        [
            float(Evaluator(symbols, state | {value: x.reshape(value.shape)})(density))
            for x in candidates
        ]
    )
    found = (language, site.name, row, derivation.rule, candidates, exact, derived)
    assert np.isfinite(derived[0]), found
    # scipy's tails round to zero sooner, and its masses of truncations lose their digits.
    gaps, exact_gaps = derived - derived[0], exact - exact[0]
    near = np.isfinite(exact) & (np.abs(exact_gaps) < 25)
    assert np.allclose(gaps[near], exact_gaps[near], rtol=1e-5, atol=1e-5), found
    assert not (gaps[exact == -np.inf] > -25).any(), found


def bounds(trial, variant, compiled=False):
    """No index leaves its array, at the start or, if `compiled`, after a warm-up."""
    runner = trial.sampler(variant)._runner
    machine = Machine(generate(runner.joint, runner.schedule))
    start = Starter(runner.schedule.joint).start(trial.rng, {})
    stream = new_stream(np.random.SeedSequence(trial.case.seed))
    chain = Chain(
        machine, stream, {v.name: x for v, x in start.items()}, warmup=300 if compiled else 4
    )
    failure = interpret(chain, 6)
    if compiled and not failure:
        chain.run_to(297)
        failure = interpret(chain, 6)
    assert not failure, (variant, failure)
    return True


def joint_distribution(trial):
    """Geweke's test, with a bad score confirmed by a longer run. False if it does not apply."""
    joint = trial.model._joint()
    if trial.case.ties or any(
        n.extreme or n.bounds or n.allowed is not None for n in trial.case.nodes
    ):
        return False
    if _structural_obstacle(joint, observed_names(joint)):
        return False
    for replicates, limit in ((500, SUSPECT), (500 * LONGER, WRONG)):
        scores = proofs.joint_scores(trial.model, replicates)[0]
        worst = max(scores, key=lambda label: abs(scores[label]), default=None)
        if worst is None or abs(scores[worst]) < limit:
            return True
    raise AssertionError(f"joint distribution: {worst}, z = {scores[worst]:.1f}")
