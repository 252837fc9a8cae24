"""What is asked of every random model. A check that fails raises AssertionError.

A statistical check that looks bad is repeated at eight times the length, and fails only if it looks
bad again: a fault grows with the length, and bad luck does not.
"""

import itertools
import warnings
from collections import Counter
from functools import cache, cached_property

import numpy as np

import gibbsgraph as gg
from gibbsgraph.algebra.evaluate import Evaluator, shape_of
from gibbsgraph.algebra.nodes import Variable
from gibbsgraph.codegen.generate import generate
from gibbsgraph.conjugacy.derive import derive
from gibbsgraph.errors import GibbsGraphWarning, SettingsError
from gibbsgraph.inspection import ratios
from gibbsgraph.inspection.check import _structural_obstacle
from gibbsgraph.kernels.stream import new_stream
from gibbsgraph.running.chain import Chain, Machine
from gibbsgraph.running.starts.starting import Starter
from gibbsgraph.workflow.draws import observed_names
from tests import proofs
from tests.random_models.exact import exact_posterior
from tests.random_models.interpreter import interpret

SUSPECT, WRONG, LONGER = 4.0, 5.5, 8  # the first two in standard errors
CHAINS, DRAWS, BATCHES = 4, 2000, 8
_ELEMENTS, _PAIRS = 3, 40


class Trial:
    """One case under test. `notes` counts what was checked, and which updates were met."""

    def __init__(self, case):
        self.case, self.notes, self.model = case, Counter(), case.model()
        self.rng = np.random.default_rng(case.seed)
        self.watched = [node for node in case.nodes if node.unknown.any()]
        self.variants = {
            "plain": {"optimize": False},
            "optimised": {},
            "random scan": {"scan": "random"},
        }
        self.sampler = cache(lambda variant: self.model.compile(**self.variants[variant]))
        self.draws = cache(self._draws)
        self.exact = cache(lambda length: exact_posterior(case, length, 2**11 * length))

    def density_ratio(self):
        """Each conditional's log density differs from scipy's joint by a constant."""
        for language in self.case.languages:
            joint = self.case.model(language)._joint()
            offsets = {node.name: self.case.offset(node, language) for node in self.case.nodes}
            state = joint.blank_state()
            for variable in state:
                if variable.name in offsets:
                    state[variable] = np.array(
                        self.case.truth[variable.name] + offsets[variable.name]
                    )
            for draw in joint.unknowns:
                derivation = derive(joint, draw)
                self.notes[
                    f"conditional: {derivation.match.family if derivation.match else 'none'}"
                ] += 1
                if derivation.match or derivation.kernel:
                    for row in {0, int(self.rng.integers(derivation.site.rows))}:
                        self._ratio(derivation, row, state, offsets[draw.name], language)
        self.notes["check: density ratio"] += 1

    def _ratio(self, derivation, row, state, offset, language):
        site = derivation.site
        value = Variable(site.name, shape_of(site.block), role="scratch")
        density = ratios._derived_density(derivation, value)
        place = np.unravel_index(row, shape_of(site.domain)) if site.domain else ()
        symbols = dict(zip(site.domain, place, strict=True))
        candidates = list(ratios._candidates(derivation, row, state, self.rng))
        batch = {name: np.array([x] * len(candidates)) for name, x in self.case.truth.items()}
        batch[site.name].reshape(len(candidates), -1)[:, site.elements[row]] = (
            np.array(candidates) - offset
        )
        exact = self.case.log_density(batch)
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

    def request(self):
        """Ask for a slice update or a block. The schedule must then have it, or refuse it."""
        names = [str(name) for name in self.rng.permutation([node.name for node in self.watched])]
        for options in self.rng.permutation(
            [{"blocks": [tuple(names[:2])]}, {"updates": {names[0]: "slice"}}]
        ):
            try:
                steps = self.model.compile(**options).schedule
            except SettingsError:
                continue
            (key,) = options
            moving = [step for step in steps if names[0] in step.nodes]
            if key == "updates":
                assert {step.kind for step in moving} <= {"slice", "forward"}, (options, steps)
                assert all(step.nodes == (names[0],) for step in moving if step.kind == "slice"), (
                    steps
                )
            else:
                assert any(set(names[:2]) <= set(step.nodes) for step in moving), (options, steps)
            self.variants[f"{key}="] = options
            return

    def bounds(self, variant, compiled=False):
        """No index leaves its array, at the start or, if `compiled`, after a warm-up."""
        runner = self.sampler(variant)._runner
        machine = Machine(generate(runner.joint, runner.schedule))
        start = Starter(runner.schedule.joint).start(self.rng, {})
        stream = new_stream(np.random.SeedSequence(self.case.seed))
        chain = Chain(
            machine, stream, {v.name: x for v, x in start.items()}, warmup=300 if compiled else 4
        )
        failure = interpret(chain, 6)
        if compiled and not failure:
            chain.run_to(297)
            failure = interpret(chain, 6)
        assert not failure, (variant, failure)
        self.notes["check: bounds"] += 1

    def count_updates(self):
        schedule = self.sampler("optimised")._runner.schedule
        kinds = {type(update).__name__ for update in (*schedule.sweep, *schedule.after)}
        self.notes.update(f"update: {kind}" for kind in kinds)
        special = kinds - {"DirectDraw", "Enumeration", "Slice", "StateSlice", "Forward"}
        self.notes[f"kinds of optimised update in one sweep: {len(special)}"] += 1
        return kinds

    def _draws(self, variant, length):
        seed = self.case.seed + 100 * list(self.variants).index(variant) + length
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", GibbsGraphWarning)
            warnings.simplefilter("ignore", gg.ConvergenceWarning)
            fit = self.sampler(variant).sample(
                DRAWS,
                warmup=400 * length,
                thin=length,
                chains=CHAINS,
                cores=1,
                seed=seed,
                progress=False,
                monitor=[node.name for node in self.watched],
            )
        state = {
            node.name: fit[node.name].reshape(-1, *node.shape) - self.case.offset(node)
            for node in self.watched
        }
        some = {name: values[:: len(values) // 200] for name, values in state.items()}
        impossible = np.mean(self.case.log_density(some) == -np.inf)
        assert impossible < 0.02, f"{variant}: {impossible:.0%} of the draws have density zero"
        return state

    @cached_property
    def _levels(self):
        levels = []
        for node in self.watched:
            places = np.flatnonzero(node.unknown)
            for place in np.unique(places[np.linspace(0, len(places) - 1, _ELEMENTS).astype(int)]):
                values = self.draws("plain", 1)[node.name].reshape(CHAINS * DRAWS, -1)[:, place]
                cuts = np.quantile(values, [0.5, 0.15, 0.85], method="lower") + 1e-9
                levels.append((node.name, int(place), cuts))
        return levels

    def statistics(self, state):
        """Whether elements are below some levels, alone and in pairs. Tails cannot upset these."""
        columns, halves = {}, {}
        for name, place, cuts in self._levels:
            values = state[name].reshape(len(state[name]), -1)[:, place]
            columns |= {f"{name}[{place}] < {cut:.4g}": values < cut for cut in cuts}
            halves[f"{name}[{place}]"] = values < cuts[0]
        pairs = list(itertools.combinations(halves, 2))
        for a, b in pairs[:: 1 + len(pairs) // _PAIRS]:
            columns[f"{a} with {b}"] = halves[a] == halves[b]
        return list(columns), np.stack(list(columns.values()), axis=1).astype(float)

    def estimate(self, state):
        """Means of the statistics, with errors from batches or, if wider, from whole chains."""
        values = self.statistics(state)[1]
        batches = values.reshape(CHAINS, BATCHES, -1, values.shape[1]).mean(axis=2)
        within = batches.std(axis=(0, 1), ddof=1) / np.sqrt(CHAINS * BATCHES)
        between = batches.mean(axis=1).std(axis=0, ddof=1) / np.sqrt(CHAINS)
        return batches.mean(axis=(0, 1)), np.maximum(within, between) + 2 / len(values)

    def compare(self, label, first, second):
        """Each of the two gives means and errors from a run of some relative length."""
        for length, limit in ((1, SUSPECT), (LONGER, WRONG)):
            (a, a_error), (b, b_error) = first(length), second(length)
            scores = np.abs(a - b) / np.hypot(a_error, b_error)
            if scores.max() < limit:
                rough = np.hypot(a_error, b_error).max() > 0.05
                self.notes[f"{'too rough to tell' if rough else 'check'}: {label}"] += 1
                return
        worst = scores.argmax()
        name = self.statistics(self.draws("plain", 1))[0][worst]
        raise AssertionError(
            f"{label}: P({name}) is {a[worst]:.4f} and {b[worst]:.4f}, z = {scores[worst]:.1f}"
        )

    def sampled(self, variant):
        return lambda length: self.estimate(self.draws(variant, length))

    def _exactly(self, length):
        exact = self.exact(length) or self.exact(1)
        return exact.mean_and_error(self.statistics(exact.state)[1])

    def posteriors(self):
        """Every variant agrees with the plain sweep, and with the exact answer if there is one."""
        if any(tie.splits for tie in self.case.ties):
            self.notes["not sampled, since its support may be in pieces"] += 1
            return False
        if any(
            self.sampler(variant)._runner.schedule.warnings for variant in ("plain", "optimised")
        ):
            self.notes["warned of a frozen chain"] += 1
            return False
        for variant in self.variants:
            if self.sampler(variant)._runner.schedule.warnings:
                continue
            if exact := self.exact(1):
                self.compare(
                    f"{variant} against {exact.method}", self.sampled(variant), self._exactly
                )
            if variant != "plain":
                self.compare(
                    f"{variant} against plain", self.sampled(variant), self.sampled("plain")
                )
        return True

    def joint_distribution(self):
        joint = self.model._joint()
        if self.case.ties or any(n.bounds or n.allowed is not None for n in self.case.nodes):
            return
        if _structural_obstacle(joint, observed_names(joint)):
            return
        for replicates, limit in ((500, SUSPECT), (500 * LONGER, WRONG)):
            scores = proofs.joint_scores(self.model, replicates)[0]
            worst = max(scores, key=lambda label: abs(scores[label]), default=None)
            if worst is None or abs(scores[worst]) < limit:
                self.notes["check: joint distribution"] += 1
                return
        raise AssertionError(f"joint distribution: {worst}, z = {scores[worst]:.1f}")
