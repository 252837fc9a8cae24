"""Writing files so that a failure leaves what was there before."""

import contextlib
import io
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gibbsgraph.errors import FileError
from gibbsgraph.files.sharing import once_free

LARGEST_HDF5_RECORD = 1 << 14


def require_writable(path: str | os.PathLike[str]) -> None:
    """Raise FileError unless a file can be written here. Nothing is left behind."""
    with _scratch_beside(path):
        pass


@contextlib.contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A scratch file that takes the place of `path` once it is whole and on disk."""
    with _scratch_beside(path) as (scratch, target):
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        try:
            once_free(lambda: os.replace(scratch, target))
        except PermissionError as error:
            raise FileError(
                f"Cannot replace {os.fspath(path)!r}: it is open elsewhere, as in Excel or ArviZ, "
                "or is not yours to replace. Close it, or choose another path."
            ) from error


@contextlib.contextmanager
def _scratch_beside(path: str | os.PathLike[str]) -> Iterator[tuple[Path, Path]]:
    given = os.fspath(path)

    def refusal(reason: str) -> FileError:
        return FileError(f"Cannot write {given!r}: {reason}. Choose another path, or mend that.")

    if "\0" in given:
        raise refusal("the name holds a null character")
    target = Path(os.path.realpath(os.path.expanduser(given)))
    scratch = target.parent / f".gibbsgraph-{uuid.uuid4().hex}.part"
    try:
        if target.is_dir() or given.endswith(("/", os.sep)):
            raise refusal("it names a folder, not a file")
        if not target.parent.is_dir():
            raise refusal(f"there is no folder {str(target.parent)!r}")
        if target.exists() and not target.is_file():
            raise refusal("it is not an ordinary file")
        if target.exists() and not os.access(target, os.W_OK):
            raise refusal("the file is read-only")
        scratch.touch(exist_ok=False)
        yield scratch, target
    except OSError as error:
        raise refusal(os.strerror(error.errno).lower() if error.errno else str(error)) from error
    finally:
        with contextlib.suppress(OSError):
            scratch.unlink()


class DeferredErrorFile(io.FileIO):
    """A file that keeps a failed write to itself until asked.

    HDF5 crashes the process, draws and all, when it cannot close a file on a full disk. Here it
    finishes undisturbed: its small records, which it may read back, go to memory instead.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "r+")
        self._failure: OSError | None = None
        self._records: dict[int, bytes] = {}

    def write(self, data: Any) -> int:
        whole = rest = memoryview(data).cast("B")
        start = self.tell()
        while len(rest) and self._failure is None:
            try:
                rest = rest[super().write(rest) :]
            except OSError as error:
                self._failure = error.with_traceback(None)
        if self._failure is not None:
            if len(whole) <= LARGEST_HDF5_RECORD:
                self._records[start] = bytes(whole)
            self.seek(start + len(whole))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        record = self._records.get(self.tell())
        if record is None:
            return super().readinto(buffer) or 0
        view = memoryview(buffer).cast("B")
        view[:] = record[: len(view)].ljust(len(view), b"\0")
        self.seek(len(view), os.SEEK_CUR)
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error.with_traceback(None)
            return self.tell() if size is None else size

    def raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure
