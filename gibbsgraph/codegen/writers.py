"""The writer of each kind of update."""

from collections.abc import Callable
from typing import Any

from gibbsgraph.codegen import auxiliaries, callbacks, draws, enumeration, joint_moves, slices
from gibbsgraph.codegen.collapsed_labels import write_collapsed_labels
from gibbsgraph.codegen.discrete_blocks import write_elimination, write_path, write_state_list
from gibbsgraph.codegen.emitter import Emitter
from gibbsgraph.codegen.floors import write_floor
from gibbsgraph.codegen.fusion import write_fused_labels
from gibbsgraph.codegen.gaussian import write_gaussian_block, write_interweaving
from gibbsgraph.codegen.grids import write_grid
from gibbsgraph.codegen.jumps import write_jump
from gibbsgraph.codegen.level_jumps import write_level_jump
from gibbsgraph.codegen.log_density import LogDensity, write_log_density
from gibbsgraph.codegen.long_ranges import write_range_draw, write_range_search
from gibbsgraph.codegen.sum_moves import write_sum_moves
from gibbsgraph.schedule import joint_updates, mixtures, rewriting, updates
from gibbsgraph.schedule.collapsed_labels import CollapsedLabels
from gibbsgraph.schedule.elimination import Elimination, StateList
from gibbsgraph.schedule.floors import Floor
from gibbsgraph.schedule.fusion import FusedLabels
from gibbsgraph.schedule.gaussian.updates import GaussianBlock, Interweaving
from gibbsgraph.schedule.grids import GridEnumeration
from gibbsgraph.schedule.jumps import Jump
from gibbsgraph.schedule.level_jumps import LevelJump
from gibbsgraph.schedule.long_ranges import RangeDraw, RangeSearch
from gibbsgraph.schedule.paths import PathDraw
from gibbsgraph.schedule.sum_moves import SumMoves

WRITERS: dict[type[updates.Update], Callable[[Emitter, Any], None]] = {
    updates.Custom: callbacks.write_custom,
    mixtures.Augmentation: auxiliaries.write_augmentation,
    rewriting.Redraw: draws.write_direct,
    CollapsedLabels: write_collapsed_labels,
    Elimination: write_elimination,
    Floor: write_floor,
    GaussianBlock: write_gaussian_block,
    Interweaving: write_interweaving,
    FusedLabels: write_fused_labels,
    GridEnumeration: write_grid,
    Jump: write_jump,
    LevelJump: write_level_jump,
    LogDensity: write_log_density,
    PathDraw: write_path,
    RangeDraw: write_range_draw,
    RangeSearch: write_range_search,
    StateList: write_state_list,
    SumMoves: write_sum_moves,
    updates.DirectDraw: draws.write_direct,
    updates.Enumeration: enumeration.write_enumeration,
    updates.Forward: draws.write_forward,
    updates.Slice: slices.write_slice,
    updates.StateSlice: slices.write_state_slice,
    joint_updates.Directional: joint_moves.write_joint_move,
    joint_updates.Hamiltonian: joint_moves.write_joint_move,
}
