"""The compile cache on disk: a private folder of files that each carry their own checksum.

A file appears whole or not at all, so processes need no lock. Whatever goes wrong here costs only
a compilation.
"""

import contextlib
import hashlib
import os
import re
import stat
import tempfile
import time
import warnings
from pathlib import Path

import platformdirs

from gibbsgraph import limits
from gibbsgraph.errors import FileError, GibbsGraphWarning

_OWN_NAME = re.compile(r"[0-9a-f]{40}\.(code|\w+\.part)")
_CHECKSUM_BYTES = 32
_FRESH_SECONDS = 3600  # an entry's time of last use is no more exact than this

_unusable: set[Path] = set()
_room: dict[Path, int] = {}  # what this process may add before it measures the folder again


def cache_folder() -> Path:
    """A subfolder for this user, so that the chosen folder may be shared or hold other things."""
    chosen = os.environ.get("GIBBSGRAPH_CACHE")
    root = Path(os.path.expanduser(chosen) if chosen else platformdirs.user_cache_dir("gibbsgraph"))
    return root / f"compiled-{_user()}"


def _user() -> int:
    return os.geteuid() if hasattr(os, "geteuid") else 0


def _trusted(status: os.stat_result) -> bool:
    """Entries are run as code, so nobody else may have been able to write one."""
    return os.name != "posix" or (status.st_uid == _user() and not status.st_mode & 0o022)


def _require_private(folder: Path) -> None:
    status = folder.lstat()
    if not stat.S_ISDIR(status.st_mode) or status.st_uid != _user():
        raise PermissionError(0, "it is not a folder that belongs to you")
    if status.st_mode & 0o077:
        folder.chmod(0o700)


def _checksum(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def read_entry(key: str) -> bytes | None:
    """None unless the entry is there, intact and this user's own."""
    path = cache_folder() / f"{key}.code"
    try:
        _require_private(path.parent)
        with path.open("rb") as file:
            status = os.fstat(file.fileno())
            if not _trusted(status):
                return None
            checksum, payload = file.read(_CHECKSUM_BYTES), file.read()
    except OSError:
        return None
    if status.st_mtime < time.time() - _FRESH_SECONDS:
        with contextlib.suppress(OSError):
            os.utime(path)
    return payload if checksum == _checksum(key, payload) else None


def write_entry(key: str, payload: bytes, quiet: bool = False) -> None:
    """Unless `quiet`, the first failure in a folder gets a warning."""
    folder = cache_folder()
    try:
        folder.parent.mkdir(0o700, parents=True, exist_ok=True)
        folder.mkdir(0o700, exist_ok=True)
        _require_private(folder)
        handle, scratch = tempfile.mkstemp(".part", f"{key}.", folder)
        try:
            with open(handle, "wb") as file:
                file.write(_checksum(key, payload) + payload)
            # It is gone if another process has just cleared the cache.
            with contextlib.suppress(FileNotFoundError):
                os.replace(scratch, folder / f"{key}.code")
        finally:
            Path(scratch).unlink(missing_ok=True)
        _room[folder] = _room.get(folder, 0) - len(payload) - _CHECKSUM_BYTES
        if _room[folder] < 0:
            _room[folder] = limits.MAX_CACHE_BYTES // 16
            _shrink(folder, limits.MAX_CACHE_BYTES * 3 // 4)
    except OSError as error:
        if not quiet and folder not in _unusable:
            _unusable.add(folder)
            warnings.warn(
                f"Compiled code cannot be kept in {str(folder)!r} ({_reason(error)}), so each run "
                "will compile it again. Set GIBBSGRAPH_CACHE to a folder that you can write to.",
                GibbsGraphWarning,
                stacklevel=1,
            )


def _reason(error: OSError) -> str:
    return str(error.strerror or error).lower()


def _entries(folder: Path) -> list[tuple[float, int, str]]:
    """The time of last use, size and path of each, oldest first."""
    found = []
    with contextlib.suppress(FileNotFoundError, NotADirectoryError):
        _require_private(folder)
        for entry in os.scandir(folder):
            if _OWN_NAME.fullmatch(entry.name) and entry.is_file(follow_symlinks=False):
                with contextlib.suppress(FileNotFoundError):
                    found.append((entry.stat().st_mtime, entry.stat().st_size, entry.path))
    return sorted(found)


def _shrink(folder: Path, most: int) -> None:
    entries = _entries(folder)
    total = sum(size for _, size, _ in entries)
    for _, size, path in entries:
        if total < most:
            return
        Path(path).unlink(missing_ok=True)
        total -= size


def measure_cache(clear: bool = False) -> tuple[int, int]:
    """How many entries there are, and their bytes. With `clear` they are then deleted."""
    folder = cache_folder()
    try:
        sizes = [size for _, size, _ in _entries(folder)]
        if clear:
            _shrink(folder, 0)
    except OSError as error:
        raise FileError(
            f"Cannot {'clear' if clear else 'read'} the cache in {str(folder)!r}: "
            f"{_reason(error)}. Set GIBBSGRAPH_CACHE to a folder of your own."
        ) from error
    return len(sizes), sum(sizes)
