"""Each test has a cache folder of its own, and compiles one tiny function."""

import errno
import os
import shutil
import signal
import uuid
from multiprocessing import get_context
from unittest import mock

import pytest

import gibbsgraph as gg
from gibbsgraph import limits
from gibbsgraph.cli import main
from gibbsgraph.native import cache, engine, entries
from tests.running.runs import forked


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("GIBBSGRAPH_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


def source(addend=1):
    return (
        f"from gibbsgraph.kernels.abi import kernel\nunique = '{uuid.uuid4()}'\n"
        f"@kernel\ndef entry(x):\n    return x + {addend}\n"
    )


def load(text):
    """As a new process would: the answer for 1, and whether the code came from the disk."""
    with (
        mock.patch.dict(cache._addresses, clear=True),
        mock.patch.object(engine, "machine_code", wraps=engine.machine_code) as compiling,
    ):
        return cache.compile_source(text, "entry", "ii").ctypes(1), not compiling.called


def files():
    return sorted(entries.cache_folder().iterdir())


def test_code_is_compiled_once_and_is_private(root):
    text = source()
    assert [load(text), load(text)] == [(2, False), (2, True)]
    modes = [path.stat().st_mode & 0o777 for path in (root, entries.cache_folder(), *files())]
    assert modes == [0o700, 0o700, 0o600]


@pytest.mark.parametrize("how", ["empty", "torn", "garbled", "another's", "writable by all"])
def test_a_bad_entry_is_compiled_again(how):
    load(source(7))
    (other,), text = files(), source()
    load(text)
    (path,) = set(files()) - {other}
    data = path.read_bytes()
    changed = {
        "empty": b"",
        "torn": data[:-1],
        "garbled": data[:100] + bytes([data[100] ^ 1]) + data[101:],
        "another's": other.read_bytes(),
    }
    path.write_bytes(changed.get(how, data))
    path.chmod(0o600 if how in changed else 0o666)
    assert [load(text), load(text)] == [(2, False), (2, True)]


def test_processes_may_compile_load_and_clear_at_once():
    texts, start = [source(addend) for addend in range(4)], get_context("fork").Barrier(4)
    load(source())

    def work(clears):
        start.wait()
        for addend, text in [*enumerate(texts)] * 2:
            assert load(text)[0] == 1 + addend
            entries.measure_cache(clears)

    for process in [forked(work, number == 0) for number in range(4)]:
        process.join()
        assert process.exitcode == 0
    assert [load(text)[0] for text in texts] == [1, 2, 3, 4]


def test_a_home_that_cannot_be_written_costs_one_warning(tmp_path, monkeypatch):
    (tmp_path / "home").touch()  # not even root can make a folder in a file
    monkeypatch.delenv("GIBBSGRAPH_CACHE")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert entries.cache_folder().is_relative_to(tmp_path)
    with pytest.warns(gg.GibbsGraphWarning, match="Set GIBBSGRAPH_CACHE") as told:
        assert [load(source()), load(source())] == [(2, False)] * 2
    assert len(told) == 1


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_full_or_read_only_cache_is_still_read(monkeypatch, code):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    load(text := source())
    monkeypatch.setattr(os, "replace", refuse)
    with pytest.warns(gg.GibbsGraphWarning, match=os.strerror(code).lower()):
        assert [load(text), load(source())] == [(2, True), (2, False)]
    assert len(files()) == 1


def test_another_users_folder_is_neither_run_nor_changed(root, monkeypatch, capsys):
    load(text := source())
    entries.cache_folder().rename(root / f"compiled-{os.geteuid() + 1}")
    monkeypatch.setattr(entries, "_user", lambda: os.geteuid() + 1)
    before = {path: path.stat().st_mtime_ns for path in files()}
    with pytest.warns(gg.GibbsGraphWarning, match="belongs to you"):
        assert load(text) == (2, False)
    assert main(["cache", "--clear"]) == 1 and "belongs to you" in capsys.readouterr().err
    assert {path: path.stat().st_mtime_ns for path in files()} == before


@pytest.mark.parametrize("change", ["native.lowering.arithmetic", "kernels.abi", "processor"])
def test_an_upgrade_or_another_processor_compiles_again(monkeypatch, change):
    load(text := source())
    with monkeypatch.context() as patch:
        read, (*rest, version) = cache._module_text, engine.processor()
        patch.setattr(cache, "_module_text", lambda m: read(m) + "#" * (m == change))
        if change == "processor":
            patch.setattr(engine, "processor", lambda: (*rest, version + ".1"))
        for name in ("platform_fingerprint", "_compiler_fingerprint"):
            patch.setattr(cache, name, getattr(cache, name).__wrapped__)
        assert load(text) == (2, False)
    assert load(text) == (2, True)


def test_the_cache_can_be_moved(root, tmp_path, monkeypatch):
    load(text := source())
    monkeypatch.setenv("GIBBSGRAPH_CACHE", str(shutil.move(root, tmp_path / "moved")))
    assert load(text) == (2, True)


def test_the_size_is_bounded_and_what_is_in_use_stays(monkeypatch):
    monkeypatch.setattr(limits, "MAX_CACHE_BYTES", 50_000)
    for number in range(200):
        entries.write_entry(key := f"{number:040x}", bytes(1000))
        os.utime(entries.cache_folder() / f"{key}.code", (number, number))
        assert entries.read_entry("0" * 40) is not None
        assert entries.measure_cache()[1] <= 50_000
    assert entries.read_entry(f"{1:040x}") is None and entries.read_entry(key) is not None


def test_clearing_deletes_only_entries(root, capsys):
    assert main(["cache", "--clear"]) == 0 and not root.exists()
    load(text := source())
    others = [root / ("a" * 40 + ".code"), entries.cache_folder() / "thesis.code"]
    for path in others:
        path.write_text("mine")
    assert main(["cache"]) == main(["cache", "--clear"]) == 0
    assert f"{entries.cache_folder()}: 1 compiled function deleted" in capsys.readouterr().out
    assert sorted(path for path in root.rglob("*") if path.is_file()) == others
    assert load(text) == (2, False)


def test_ctrl_c_waits_for_the_function_that_is_being_compiled(monkeypatch):
    def pressed(*arguments):
        signal.raise_signal(signal.SIGINT)
        return compiler(*arguments)

    compiler = engine.machine_code
    monkeypatch.setattr(engine, "machine_code", pressed)
    text, before = source(), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            load(text)
    finally:
        signal.signal(signal.SIGINT, before)
    assert load(text) == (2, True)
