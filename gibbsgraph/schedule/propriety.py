"""Refusing a posterior that is plainly improper."""

import numpy as np

from gibbsgraph.algebra.nodes import INFINITY, MINUS_INFINITY
from gibbsgraph.errors import ModelError
from gibbsgraph.graph.joint import Joint
from gibbsgraph.graph.links import find_bundles
from gibbsgraph.graph.ownership import first_true
from gibbsgraph.graph.reads import input_reads
from gibbsgraph.graph.sites import Site


def require_informed(joint: Joint, core: Joint) -> None:
    """Each element with an unbounded flat prior is read by something that is observed.

    `core` is the part of the model that has an observed descendant.
    """
    for draw in joint.unknowns:
        if draw.family.proper or (draw.lower is not MINUS_INFINITY and draw.upper is not INFINITY):
            continue
        site = Site.rows_of(draw)
        informed = np.zeros(site.variable.shape, bool)
        for bundle in find_bundles(site, [t for t in core.terms if t.statement is not draw]):
            for read in bundle.reads:
                informed |= read.touched
        # A recursion passes on what its readers know, and a draw's own bounds may read its rows.
        for statement in (draw, *core.stored):
            for read in input_reads(statement):
                if read.variable is draw.variable:
                    informed |= read.touched
        if (lost := site.mask & ~informed).any():
            raise improper(joint.program.label(site.name, first_true(lost)))


def improper(label: str) -> ModelError:
    return ModelError(
        f"The posterior is improper: {label} has a flat prior, and no observation or factor "
        "informs it. Give it a proper prior, or both bounds."
    )
