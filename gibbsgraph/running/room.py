"""Checking, before a run, that its draws will fit in memory or on disk."""

import contextlib
import math
import shutil
from collections.abc import Iterator
from pathlib import Path

from gibbsgraph.errors import FileError, LimitError
from gibbsgraph.running.stores import Kept

_NOT_WORTH_CHECKING = 2**25
_USABLE_SHARE = 0.9  # a summary needs some room too
# For each version of control groups: the limit, the usage, and the part of it that can be freed.
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", ("active_file", "inactive_file")),
    "memory": (
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        ("total_active_file", "total_inactive_file"),
    ),
}


def amount(size: float) -> str:
    """A number of bytes, as people say it."""
    units = ("bytes", "kB", "MB", "GB", "TB", "PB")
    power = min(int(math.log10(max(size, 1))) // 3, len(units) - 1)
    return f"{size / 1000**power:,.{min(power, 1)}f} {units[power]}"


def cgroup_room(root: Path = Path("/")) -> Iterator[int]:
    """What is left under each limit that a container or a batch system has set."""
    try:
        lines = (root / "proc/self/cgroup").read_text("utf-8").splitlines()
    except OSError:
        return
    for _, controller, path in (line.split(":", 2) for line in lines):
        if controller not in _CGROUP_FILES:
            continue
        limit, usage, freeable = _CGROUP_FILES[controller]
        own = Path(path.lstrip("/"))
        for group in (own, *own.parents):
            folder = root / "sys/fs/cgroup" / controller / group
            with contextlib.suppress(OSError, ValueError):  # no such group, or no limit
                room = int((folder / limit).read_text("utf-8")) - int(
                    (folder / usage).read_text("utf-8")
                )
                figures = map(str.split, (folder / "memory.stat").read_text("utf-8").splitlines())
                yield room + sum(int(value) for name, value in figures if name in freeable)


def available_memory() -> int:
    import psutil

    rooms = [psutil.virtual_memory().available, *cgroup_room()]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            rooms.append(cap - process.memory_info().vms)
    return max(0, int(min(rooms)))


def _largest(kept: Kept) -> str:
    column = max(kept.draws, key=lambda column: column.bytes)
    return f"{column.name!r} takes {column.bytes / kept.draw_bytes:.0%} of the draws"


def require_memory(kept: Kept, draws: int, working: int, promised: int = 0) -> None:
    """For `draws` draws in all, the chains' `working` bytes, and what other runs will take."""
    size = draws * kept.draw_bytes
    if size + working + promised < _NOT_WORTH_CHECKING:
        return
    room = max(0, _USABLE_SHARE * available_memory() - promised)
    if working > room:
        raise LimitError(
            f"The chains need {amount(working)} of memory to run, and the limit is the "
            f"{amount(room)} available. Run fewer chains."
        )
    if size + working > room:
        raise LimitError(
            f"The draws would take {amount(size)} of memory, and the limit is the "
            f"{amount(room - working)} available. Send them to disk with checkpoint= "
            "(--checkpoint), keep fewer draws with a larger thin=, or name fewer nodes in "
            f"monitor=: {_largest(kept)}."
        )


def require_room(what: str, size: int, advice: str) -> None:
    """For a result of `size` bytes that is worked out after the run."""
    if size >= _NOT_WORTH_CHECKING and size > (room := _USABLE_SHARE * available_memory()):
        raise LimitError(
            f"{what} would take {amount(size)} of memory, and the limit is the {amount(room)} "
            f"available. {advice}"
        )


def require_disk(folder: Path, kept: Kept, draws: int) -> None:
    size, free = draws * kept.draw_bytes, shutil.disk_usage(folder).free
    if size > free:
        raise FileError(
            f"The draws need {amount(size)} more in {str(folder)!r}, and its disk has "
            f"{amount(free)} free. Make room, keep fewer draws with a larger thin=, or name fewer "
            f"nodes in monitor=: {_largest(kept)}."
        )
