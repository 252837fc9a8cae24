"""A checkpoint folder: opening or refusing it, saving to it, and reading its draws."""

import os
import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

from gibbsgraph.errors import FileError, GibbsGraphWarning, SettingsError
from gibbsgraph.files.sharing import once_free
from gibbsgraph.running import saved
from gibbsgraph.running.gathering import gather
from gibbsgraph.running.locking import Lock
from gibbsgraph.running.room import require_disk
from gibbsgraph.running.saved import Manifest, SavedChain
from gibbsgraph.running.stores import DrawFile
from gibbsgraph.running.trace import Trace

_HARMLESS = {"lost+found", ".DS_Store", "Thumbs.db"}  # what systems leave in an empty folder
_READ_ATTEMPTS = 3


def folder_path(given: Any) -> Path:
    path = os.fspath(given) if isinstance(given, str | os.PathLike) else None
    if not isinstance(path, str) or not path or "\0" in path:
        raise SettingsError(f"checkpoint must be the path of a folder, not {given!r}.")
    return Path(os.path.abspath(os.path.expanduser(path)))


@contextmanager
def reporting(folder: Path, verb: str = "write to") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        reason = str(error.strerror or error).lower()
        raise FileError(
            f"Cannot {verb} the checkpoint {str(folder)!r}: {reason}. Nothing that was saved is "
            "lost. Mend that, and make the same call again to go on."
        ) from error


class Checkpoint:
    """Holds the folder's lock until `close`. Nothing in the folder changes before `begin`.

    In `identity`, a seed of None stands for whichever seed the checkpoint has.
    """

    def __init__(self, folder: Path, identity: dict[str, Any]) -> None:
        self.folder = folder
        self.manifest: Manifest | None = None
        self.chains: dict[int, SavedChain] = {}
        self.notes: list[str] = []
        self._file: DrawFile | None = None
        with reporting(folder, "open"):
            self._inspect(identity)
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = _lock(folder)
            try:
                # Another run may have begun it in the meantime.
                if manifest := self.manifest or self._inspect(identity):
                    self._file, self.chains, self.notes = _read(folder, manifest, "r+b")
            except BaseException:
                self.close()
                raise

    def _inspect(self, identity: dict[str, Any]) -> Manifest | None:
        folder, shown = self.folder, repr(str(self.folder))
        if folder.exists() and not folder.is_dir():
            raise FileError(f"The checkpoint must be a folder, and {shown} is a file.")
        names = set(os.listdir(folder) if folder.exists() else ()) - _HARMLESS
        ours = saved.LOCK in names
        if saved.MANIFEST in names or (ours and any(n.startswith("chain-") for n in names)):
            self.manifest = saved.read_manifest(folder)
            if difference := _difference(self.manifest.identity, identity):
                raise FileError(
                    f"The checkpoint {shown} is of {difference}. It was left as it is. Make the "
                    "call that began it, or choose another folder."
                )
        elif foreign := [
            n for n in names - {saved.LOCK} if not (ours and saved.OWN_NAME.fullmatch(n))
        ]:
            raise FileError(
                f"{shown} is not a gibbsgraph checkpoint, and is not empty: it holds "
                f"{min(foreign)!r}. Choose a new or empty folder."
            )
        return self.manifest

    def begin(self, manifest: Manifest, draws: int) -> DrawFile:
        """Make room for this many draws of each chain."""
        folder, old = self.folder, self._file
        done = [self.chains[k].kept if k in self.chains else 0 for k in range(manifest.chains)]
        with reporting(folder):
            if old is not None and old.capacity >= draws:
                if missing := sum(max(0, draws - count) for count in done):
                    require_disk(folder, manifest.kept, missing)
                    old.reserve()
            else:
                require_disk(folder, manifest.kept, draws * manifest.chains)
                self._file = self._larger_file(manifest, draws)
            assert self._file is not None
            for number, chain in self.chains.items():
                self._file.checksums[number] = chain.checksums
            if self.manifest is None:
                saved.write_manifest(folder, manifest)
            self.manifest, self.chains = manifest, {}
            for name in set(os.listdir(folder)) - {self._file.path.name}:
                if saved.OWN_NAME.fullmatch(name) and name.endswith((".part", ".bin")):
                    # Windows keeps a file that an earlier fit still maps. A later run deletes it.
                    with suppress(PermissionError):
                        (folder / name).unlink()
        return self._file

    def _larger_file(self, manifest: Manifest, draws: int) -> DrawFile:
        path, shape = self.folder / f"draws-{draws}.bin", (manifest.kept, manifest.chains, draws)
        try:
            with closing(DrawFile(saved.part_of(path), *shape, "w+b")) as larger:
                larger.reserve()
                if self._file is not None:
                    for number, chain in self.chains.items():
                        larger.copy_from(self._file, number, chain.kept)
                    self._file.close()
                    larger.sync()
            once_free(partial(os.replace, larger.path, path))
        finally:
            saved.part_of(path).unlink(missing_ok=True)
        saved.sync_folder(self.folder)
        return DrawFile(path, *shape, "r+b")

    def save(self, chains: Mapping[int, SavedChain]) -> None:
        """The draws reach the disk before any state that counts them."""
        assert self._file is not None and self.manifest is not None
        with reporting(self.folder):
            self._file.sync()
            for number, chain in chains.items():
                once_free(
                    partial(saved.write_chain, self.folder, self.manifest.identity, number, chain)
                )
            saved.sync_folder(self.folder)

    def close(self) -> None:
        if self._file is not None:
            self._file.close()
        self._lock.release()


def _lock(folder: Path) -> Lock:
    try:
        lock = Lock(folder / saved.LOCK)
    except BlockingIOError:
        raise FileError(
            f"The checkpoint {str(folder)!r} is in use by another run. Wait for that run to end, "
            "or choose another folder. gibbsgraph.load(folder) reads its draws so far."
        ) from None
    if not lock.supported:
        message = (
            f"The disk of {str(folder)!r} has no locks. See that only one run uses the folder."
        )
        warnings.warn(message, GibbsGraphWarning, stacklevel=1)
    return lock


def _difference(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    for part, text in (("model", "another model"), ("data", "other data")):
        names = sorted({name for name, _ in old[part].items() ^ new[part].items()})
        if names:
            more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
            return f"{text}, which differs in {', '.join(map(repr, names[:3]))}{more}"
    for name, value in new["settings"].items():
        # A setting that came after the checkpoint is not held against it.
        if (before := old["settings"].get(name, value)) != value and (name, value) != (
            "seed",
            None,
        ):
            return f"a run with {name}={before!r}, not {value!r}"
    return "a run with other starting values" if old["starts"] != new["starts"] else None


def _read(
    folder: Path, manifest: Manifest, mode: str
) -> tuple[DrawFile | None, dict[int, SavedChain], list[str]]:
    """The file of draws, each chain's latest state that is intact, and notes on any damage."""
    matches = (re.fullmatch(r"draws-(\d+)\.bin", name) for name in os.listdir(folder))
    capacity = max((int(match[1]) for match in matches if match), default=0)
    path, chains, notes = folder / f"draws-{capacity}.bin", {}, []
    file = DrawFile(path, manifest.kept, manifest.chains, capacity, mode) if capacity else None
    try:
        for number in range(manifest.chains):
            states = [state for state in saved.chain_paths(folder, number) if state.exists()]
            damaged = None
            for state in states:
                chain = saved.read_chain(state, manifest.identity, number)
                if chain and file and file.holds(number, chain.kept, chain.checksums):
                    chains[number] = chain
                    break
                damaged = (path.name if file else "file of draws") if chain else state.name
            if damaged and number not in chains:
                raise FileError(
                    f"The checkpoint {str(folder)!r} is damaged: its {damaged} is missing, cut "
                    "short or garbled. It was left as it is. Restore that file from a copy; or "
                    f"delete {' and '.join(state.name for state in states)}, and that chain will "
                    "run again from its start."
                )
            if damaged:
                notes.append(
                    f"The checkpoint's {damaged} was damaged, so chain "
                    f"{number + manifest.description.index_base} went back to the save before."
                )
    except BaseException:
        if file:
            file.close()
        raise
    return file, chains, notes


def require_batch_folder(folder: Path) -> None:
    """A batch's folder holds a checkpoint for each data set, named by its number."""
    with reporting(folder, "open"):
        names = set(os.listdir(folder) if folder.exists() else ()) - _HARMLESS
    if foreign := [name for name in names if not name.isdecimal()]:
        raise FileError(
            f"{str(folder)!r} is not the checkpoint of a batch, and is not empty: it holds "
            f"{min(foreign)!r}. Choose a new or empty folder."
        )


def is_checkpoint(folder: Path) -> bool:
    return any(os.path.exists(folder / name) for name in (saved.MANIFEST, saved.LOCK))


def read_checkpoint(folder: Path) -> Trace:
    """The draws that every chain has saved. It writes nothing, so a run may be under way."""
    with reporting(folder, "read"):
        if not (folder / saved.MANIFEST).exists() and not any(folder.glob("chain-*.npz")):
            raise FileError(f"The checkpoint {str(folder)!r} holds nothing yet.")
        manifest = saved.read_manifest(folder)
        for attempts_left in reversed(range(_READ_ATTEMPTS)):
            try:
                file, chains, notes = _read(folder, manifest, "rb")
                break
            except (FileNotFoundError, PermissionError):  # a run renamed a file just then
                if not attempts_left:
                    raise
        states = [chains.get(number) for number in range(manifest.chains)]
        count = min(state.kept if state else 0 for state in states)
        notes += [state.failure for state in states if state and state.failure]
        if file is None:
            return gather(manifest, manifest.kept.block(manifest.chains, 0), states, 0, notes)
        with closing(file):
            if count < file.capacity:
                notes.append(f"The run has saved {count:,} of its {file.capacity:,} draws a chain.")
            return gather(manifest, file.draws(count), states, count, notes)
