"""What is integrated out is redrawn parents first, whatever the order of the passes."""

import numpy as np
import pytest

import gibbsgraph as gg
from gibbsgraph.schedule.censoring import integrate_censored
from gibbsgraph.schedule.draft import Draft, Options
from tests.proofs import assert_mean, sample

# Nothing is known of t[1], so that t[1] * r[1] is Exponential(1) exactly.
BOUNDED_PARENT = """model {
    b ~ dgamma(3, 1)
    for (i in 1:2) {
        t[i] ~ dexp(r[i]); late[i] ~ dinterval(t[i], limit[i])
        r[i] ~ dexp(b); fast[i] ~ dinterval(r[i], 0.5)
    }
}"""
LAYER = """model {
    shape ~ dunif(2, 6)
    for (j in 1:3) {
        r[j] ~ dgamma(shape, 2); y[j] ~ dpois(r[j])
        t[j] ~ dexp(r[j]); late[j] ~ dinterval(t[j], 0.5)
        next[j] ~ dexp(r[j])
        excess[j] <- (t[j] - 0.5) * r[j]; wait[j] <- next[j] * r[j]
    }
}"""


def bounded_parent():
    data = {"t": [None, 2], "r": [None, 1], "late": [1, 1], "limit": [0, 1], "fast": [1, 1]}
    return gg.parse_bugs(BOUNDED_PARENT, data)


def redrawn(model):
    return [update.nodes for update in model._schedule().after if update.kind == "redraw"]


def test_a_censored_parent_is_redrawn_before_its_censored_child():
    model = bounded_parent()
    assert redrawn(model) == [("r",), ("t",)]
    fit = sample(model, 5000, monitor=["t", "r"])
    assert_mean((fit["t"] * fit["r"])[..., 0], 1)


@pytest.mark.parametrize("monitor", [["t", "r"], ["next", "r"], ["excess"], ["wait"]])
def test_the_children_of_a_collapsed_layer_follow_its_redraw(monitor):
    model = gg.parse_bugs(LAYER, {"y": [1, 4, 2], "late": np.ones(3)})
    assert redrawn(model) == [("r",), ("t",)]
    fit = sample(model, 3000, monitor=monitor, thin=2)
    value = fit[monitor[0]] - 0.5 * (monitor[0] == "t")
    assert_mean(value * fit["r"] if "r" in monitor else value, 1)


def test_the_draft_refuses_to_redraw_what_the_chain_still_reads():
    joint = bounded_parent()._joint()
    draft = Draft(joint, Options(), list(joint.unknowns))
    integrate_censored(draft)
    draft.joint = joint
    with pytest.raises(AssertionError, match="still read"):
        draft.redraws()
