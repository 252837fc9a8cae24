"""What to tell the user when the draws may not represent the posterior."""

from dataclasses import dataclass, replace

import numpy as np

from gibbsgraph.results.diagnostics import FEWEST_DRAWS
from gibbsgraph.results.elements import (
    Array,
    counted,
    element_labels,
    listed,
    printable,
    run_shape,
    select,
)
from gibbsgraph.results.mixing import highest, moment_r_hat, must_move, screen, share_out
from gibbsgraph.results.relabel import differs_only_by_labels, find_mixtures
from gibbsgraph.results.summary import summarise
from gibbsgraph.running.modes.wording import stuck_message
from gibbsgraph.running.trace import Review, Trace

R_HAT_LIMIT = 1.01
# Looser, since among a million labels some will stray by chance.
MOMENT_R_HAT_LIMIT = 1.2
ESS_PER_CHAIN = 100
ESS_ALWAYS_ENOUGH = 400
# The check follows every run, so it reads a bounded number of values.
DIAGNOSED_VALUES = 400_000
SCREENED_VALUES = 8_000_000
MOST_DRAWS_PER_CHAIN = 5000
FEWEST_DIAGNOSED = 4
FEWEST_SCREENED = 64
NAMED_ELEMENTS = 4


@dataclass(frozen=True)
class Finding:
    kind: str
    name: str
    position: int
    value: float


def convergence_messages(trace: Trace) -> list[str]:
    """One message for each kind of trouble found; none for a healthy run."""
    return [*map(printable, _review(trace)["messages"]), *_draw_messages(trace)]


def _review(trace: Trace) -> Review:
    review: Review = trace.settings.get("review", {"messages": [], "stuck": []})
    return review


def _untold(trace: Trace, finding: Finding) -> bool:
    """The run's review judges better than the draws can whether a node ought to have moved."""
    if finding.kind == "frozen":
        discrete = trace.nodes[finding.name].discrete
        return not trace.settings.get("watched" if discrete else "review")
    return finding.kind != "stuck" or finding.name not in _review(trace)["stuck"]


def _draw_messages(trace: Trace) -> list[str]:
    # Thinning a long chain hardly changes an ESS that is low enough to be reported.
    step = max(1, -(-run_shape(trace)[1] // MOST_DRAWS_PER_CHAIN))
    trace = replace(trace, draws={name: draws[:, ::step] for name, draws in trace.draws.items()})
    chains, count = run_shape(trace)
    selection = select(trace, None, moments=True)
    if not selection:
        return []
    if count < FEWEST_DRAWS:
        return [
            f"With {counted(count, 'draw')} in each chain, R-hat and ESS cannot be computed, so "
            "convergence was not checked. Take more draws."
        ]
    sizes = {name: len(positions) for name, positions in selection.items() if name in trace.draws}
    diagnosed = share_out(sizes, DIAGNOSED_VALUES // (chains * count))
    screened = share_out(sizes, SCREENED_VALUES // (chains * count))
    findings = []
    for name, positions in selection.items():
        if name not in trace.draws:
            findings += _moment_findings(trace, name, positions)
            continue
        places = max(FEWEST_DIAGNOSED, diagnosed[name])
        if len(positions) > places:
            positions = _spread_runs(positions, max(FEWEST_SCREENED, screened[name]))
            positions = positions[highest(screen(trace, name, positions), places)]
        findings += _draw_findings(trace, name, positions)
    findings = [finding for finding in findings if _untold(trace, finding)]
    messages, hint = [], ""
    for mixture in find_mixtures(trace):
        disagree = any(found.kind == "r_hat" and found.name in mixture.axes for found in findings)
        if not disagree:
            continue
        if not differs_only_by_labels(trace, mixture):
            hint = " In a mixture, the order of the components may add to it: try fit.relabel()."
        else:
            findings = [
                found
                for found in findings
                if found.name not in mixture.names or found.kind in ("not finite", "frozen")
            ]
            names = listed(printable(name) for name in mixture.axes if name in trace.draws)
            messages.append(
                f"The chains disagree about {names} only by swapped mixture labels (label "
                "switching): they found the same components in different orders, so summaries "
                "by component blend them. If the priors treat the components alike, use "
                "fit.relabel() and check its summary; or order the components in the model."
            )
    return messages + _describe(trace, findings, hint)


def _spread_runs(positions: Array, count: int) -> Array:
    """About `count` positions from end to end, in runs of neighbours, which are quick to read."""
    if len(positions) <= count:
        return positions
    run = 16
    starts = np.linspace(0, len(positions) - run, count // run).astype(np.intp)
    return np.asarray(positions[np.unique(starts[:, None] + np.arange(run))])


def _enough_ess(trace: Trace) -> int:
    return min(ESS_ALWAYS_ENOUGH, ESS_PER_CHAIN * run_shape(trace)[0])


def _draw_findings(trace: Trace, name: str, positions: Array) -> list[Finding]:
    columns = summarise(trace, name, positions)
    node = trace.nodes[name]
    # Some labels may be certain, but other discrete nodes seldom are in every element.
    if node.discrete and node.role == "latent" and not node.selects and not columns["sd"].any():
        return [Finding("frozen", name, position, 0.0) for position in positions.tolist()]
    findings = []
    for row, position in enumerate(positions.tolist()):
        mean, sd, r_hat = (float(columns[column][row]) for column in ("mean", "sd", "r_hat"))
        size = float(np.fmin(columns["ess_bulk"][row], columns["ess_tail"][row]))
        if not np.isfinite(mean):
            findings.append(Finding("not finite", name, position, 0.0))
        elif sd == 0 and must_move(trace, name):
            findings.append(Finding("frozen", name, position, 0.0))
        elif sd <= 1e-15 * abs(mean) and not must_move(trace, name):
            continue  # constant but for rounding, such as the sum of a simplex
        elif r_hat == np.inf:
            findings.append(Finding("stuck", name, position, 0.0))
        else:
            if r_hat > R_HAT_LIMIT:
                findings.append(Finding("r_hat", name, position, r_hat))
            if size < _enough_ess(trace):
                findings.append(Finding("ess", name, position, size))
    return findings


def _moment_findings(trace: Trace, name: str, positions: Array) -> list[Finding]:
    r_hats = np.nan_to_num(moment_r_hat(trace.moments[name], positions), nan=1.0, posinf=np.inf)
    return [
        Finding("stuck" if r_hats[row] == np.inf else "r_hat", name, positions[row], r_hats[row])
        for row in highest(r_hats, NAMED_ELEMENTS + 1)
        if r_hats[row] > MOMENT_R_HAT_LIMIT
    ]


def _describe(trace: Trace, findings: list[Finding], r_hat_hint: str) -> list[str]:
    def worst(kind: str, figure: str = "") -> str:
        found = [finding for finding in findings if finding.kind == kind]
        found.sort(key=lambda finding: finding.value, reverse=kind == "r_hat")
        texts = [
            printable(element_labels(trace, finding.name, np.array([finding.position]))[0])
            + figure.format(int(finding.value) if kind == "ess" else finding.value)
            for finding in found[:NAMED_ELEMENTS]
        ]
        return ", ".join(texts) + (" and others" if len(found) > NAMED_ELEMENTS else "")

    messages = []
    if elements := worst("not finite"):
        messages.append(
            f"Some draws of {elements} are infinite or NaN. Look for an overflow, a division by "
            "zero or a function outside its domain."
        )
    if elements := worst("stuck"):
        messages.append(stuck_message(elements))
    if elements := worst("frozen"):
        messages.append(
            f"The draws of {elements} never moved from one value. Unless the data leave no doubt "
            "about it, look for a constraint or a deterministic tie that stops a node from moving "
            "alone, and try other starting values."
        )
    if elements := worst("r_hat", " ({:.3f})"):
        messages.append(
            f"R-hat is above {R_HAT_LIMIT} for {elements}: the chains do not agree yet. Run a "
            "longer warm-up and take more draws. If it stays high, look at fit.plot_trace() for "
            f"separate modes or parameters that the data do not identify.{r_hat_hint}"
        )
    if elements := worst("ess", " ({})"):
        messages.append(
            f"The effective sample size (ESS) is below {_enough_ess(trace)} for {elements}, too "
            "few for reliable means and intervals. Take more draws; centring covariates or "
            "tightening very vague priors often helps too."
        )
    return messages
