"""The scheduler's passes, in order of priority.

A pass that only makes a sweep faster does nothing unless `options.optimize`. A pass also takes up
the blocks that the user asked for, where it can draw them.
"""

from collections.abc import Callable

from gibbsgraph.schedule.augmentation import augment
from gibbsgraph.schedule.censoring import integrate_censored
from gibbsgraph.schedule.collapsed_labels import collapse_label_parents
from gibbsgraph.schedule.discrete import draw_discrete_blocks, free_frozen_chains
from gibbsgraph.schedule.draft import Draft
from gibbsgraph.schedule.fallback import move_jointly
from gibbsgraph.schedule.fusion import fuse_labels
from gibbsgraph.schedule.gaussian.blocks import draw_gaussian_blocks
from gibbsgraph.schedule.gaussian.compression import compress_rows
from gibbsgraph.schedule.grids import tabulate_grids
from gibbsgraph.schedule.jumps import add_jumps
from gibbsgraph.schedule.label_jumps import jump_with_children
from gibbsgraph.schedule.layers import collapse_layers
from gibbsgraph.schedule.long_ranges import search_long_ranges
from gibbsgraph.schedule.tight_sums import trade_within_tight_sums

PASSES: list[Callable[[Draft], None]] = [
    # Moves that a model needs in order to mix at all.
    free_frozen_chains,
    # Parents that are integrated out.
    integrate_censored,
    collapse_layers,
    collapse_label_parents,
    # Discrete paths and blocks.
    draw_discrete_blocks,
    tabulate_grids,
    # Values that can move far only if others move too.
    add_jumps,
    trade_within_tight_sums,
    # Auxiliary variables that make children Gaussian.
    augment,
    # Gaussian blocks.
    compress_rows,
    draw_gaussian_blocks,
    # Joint moves for what is not conjugate.
    move_jointly,
    # Plain updates that share a pass over the rows.
    fuse_labels,
    # Draws over the whole of a long range, where a slice step would stay in one mode.
    search_long_ranges,
    # Labels that a latent child holds without ruling any value out.
    jump_with_children,
]
