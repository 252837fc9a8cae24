"""Windows, simulated: it keeps files that are in use, and its locales are not UTF-8."""

import errno
import gc
import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import gibbsgraph as gg
from gibbsgraph.files import sharing
from tests.running.runs import assert_same, groups, run


@pytest.fixture
def refused(monkeypatch):
    """Make open and mapped files immovable, and give the names of those that were tried."""
    if not hasattr(psutil.Process, "memory_maps"):
        pytest.skip("This system does not list a process's mapped files.")
    names = []

    def guarded(function):
        def call(*paths, **options):
            process = psutil.Process()
            in_use = {file.path for file in (*process.open_files(), *process.memory_maps())}
            for path in in_use.intersection(map(os.path.realpath, paths)):
                names.append(Path(path).name)
                raise PermissionError(errno.EACCES, "The file is in use", path)
            return function(*paths, **options)

        return call

    for name in ("replace", "rename", "unlink", "remove"):
        monkeypatch.setattr(os, name, guarded(getattr(os, name)))
    return names


def test_a_checkpoint_grows_while_an_earlier_fit_maps_its_draws(tmp_path, refused):
    sampler = groups().compile()
    whole = run(sampler, 30)
    first = run(sampler, 10, checkpoint=tmp_path)
    second = run(sampler, 20, checkpoint=tmp_path)
    assert_same(first, whole, 10)
    assert_same(second, whole, 20)
    assert_same(gg.load(tmp_path), whole, 20)
    assert refused == ["draws-10.bin"]
    del first, second
    gc.collect()
    assert_same(run(sampler, 30, checkpoint=tmp_path), whole)
    assert [path.name for path in tmp_path.glob("draws*")] == ["draws-30.bin"]


def test_a_run_waits_for_a_reader_of_its_checkpoint(tmp_path, refused, monkeypatch):
    sampler = groups().compile()
    run(sampler, 10, checkpoint=tmp_path)
    with (tmp_path / "chain-0.npz").open("rb") as reader:
        monkeypatch.setattr(sharing.time, "sleep", lambda _: refused and reader.close())
        run(sampler, 20, checkpoint=tmp_path)
    assert "chain-0.npz" in refused
    assert_same(gg.load(tmp_path), run(sampler, 20))


def test_every_file_can_be_written_over(tmp_path, refused):
    fit, path = run(groups(), 10), tmp_path / "fit.nc"
    for _ in range(2):
        fit.save(path)
        loaded = gg.load(path)
        loaded.save(path)
        loaded.to_csv(tmp_path / "draws.csv")
        loaded.to_coda(tmp_path / "CODA")
    assert_same(gg.load(path), fit)
    assert not refused


def test_a_file_that_stays_open_elsewhere_is_kept(tmp_path, refused, monkeypatch):
    monkeypatch.setattr(sharing, "_PAUSES", (0.0,))
    path = tmp_path / "draws.csv"
    path.write_bytes(b"old")
    with path.open("rb"), pytest.raises(gg.FileError, match="open elsewhere"):
        run(groups(), 10).to_csv(path)
    assert (os.listdir(tmp_path), path.read_bytes()) == (["draws.csv"], b"old")


COMMANDS = """
import warnings
import gibbsgraph as gg
from gibbsgraph import cli
warnings.filterwarnings("error", category=EncodingWarning, module="gibbsgraph")
model = ["model.py", "--data", "data.csv"]
short = ["--draws", "20", "--warmup", "20", "--seed", "1"]
assert cli.main(["run", *model, *short, "--output", "fit.nc", "--checkpoint", "saved"]) == 0
assert cli.main(["explain", *model, "--source"]) == 0
assert cli.main(["check", *model]) == 0
assert cli.main(["report", "fit.nc", "--output", "report.html"]) == 0
gg.load("saved").to_csv("draws.csv")
gg.load("fit.nc").to_coda("CODA")
"""
MODEL = """import gibbsgraph as gg
with gg.Model() as model:
    gg.Normal("y", gg.Normal("μ", 0, sd=1), sd=1, observed=gg.Data("größe", [0.0]))
"""


@pytest.mark.parametrize(("chosen", "spelled"), [("", "μ"), ("cp1252", r"\u03bc")])
def test_no_text_is_in_the_encoding_of_the_locale(tmp_path, chosen, spelled):
    (tmp_path / "model.py").write_text(MODEL, encoding="utf-8")
    (tmp_path / "data.csv").write_text("größe\n1.5\n2.5\n", encoding="utf-8")
    locale = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    settings = {"PYTHONIOENCODING": chosen, "PYTHONPATH": str(Path(__file__).parents[1])}
    command = [sys.executable, "-X", "warn_default_encoding", "-c", COMMANDS]
    done = subprocess.run(
        command, capture_output=True, cwd=tmp_path, env=os.environ | locale | settings
    )
    assert done.returncode == 0, done.stderr
    assert f"\n{spelled} " in done.stdout.decode(chosen or "utf-8")
    for name in ("report.html", "draws.csv", "CODAindex.txt"):
        assert "μ" in (tmp_path / name).read_text(encoding="utf-8")
