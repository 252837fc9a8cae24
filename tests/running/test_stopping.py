"""Ctrl-C and failures in mid-run keep the draws so far."""

import _thread
import os
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

import gibbsgraph as gg
from gibbsgraph.cli import main
from gibbsgraph.errors import SamplingError
from gibbsgraph.running import job, remote
from tests.running.runs import assert_same, failing, groups, notes, quietly, run

ENDLESS = {"draws": 100_000, "thin": 1000}  # many minutes, were it not stopped


@pytest.fixture(scope="module")
def sampler():
    return groups().compile()


@pytest.fixture(autouse=True)
def usual_handler():
    """A shell has jobs in the background ignore Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def press_when(monkeypatch, ready):
    accept, once = job.Job.accept, threading.Lock()

    def accept_and_press(self, *arguments):
        accept(self, *arguments)
        if ready(self) and once.acquire(blocking=False):
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(job.Job, "accept", accept_and_press)


@pytest.mark.parametrize("where", ["threads", "executor"])
@pytest.mark.parametrize("saved", [False, True])
def test_ctrl_c_keeps_the_draws(sampler, monkeypatch, tmp_path, where, saved):
    monkeypatch.setattr(remote, "TASK_SECONDS", 0.01)
    press_when(monkeypatch, lambda running: running.count >= 5)
    folder = tmp_path if saved else None
    with ThreadPoolExecutor(2) as pool, pytest.warns(gg.GibbsGraphWarning) as told:
        chosen = {"checkpoint": folder, "executor": pool if where == "executor" else None}
        fit = sampler.sample(**ENDLESS, warmup=100, chains=3, seed=5, **chosen)
    count = fit["gap"].shape[1]
    assert count >= 5 and f"interrupted after {count:,} of its 100,000" in str(told[0].message)
    whole = run(sampler, count + 100, thin=1000)
    assert_same(fit, whole, count)
    if saved:
        assert_same(gg.load(folder), fit)
        assert_same(run(sampler, count + 100, thin=1000, checkpoint=folder), whole)


def test_ctrl_c_in_warm_up_raises_and_saves(sampler, monkeypatch, tmp_path):
    press_when(monkeypatch, lambda running: True)
    with pytest.raises(KeyboardInterrupt):
        run(sampler, warmup=10**10, checkpoint=tmp_path)
    assert (tmp_path / "chain-0.npz").exists()
    assert gg.load(tmp_path)["centre"].shape == (3, 0, 2)


def test_ctrl_c_does_not_wait_for_a_slow_sweep(tmp_path):
    release, calls = threading.Event(), []

    def update(rng, values):
        calls.append(None)
        if len(calls) == 100:
            _thread.interrupt_main()
            calls.append(release.wait(30))
        return rng.normal()

    with gg.Model() as model:
        gg.Normal("x", 0, sd=1)
    sampler = model.compile(updates={"x": update})
    fit = run(sampler, 1000, warmup=0, chains=1, checkpoint=tmp_path)
    assert len(calls) == 100
    release.set()
    assert_same(fit, whole := run(sampler, 1000, warmup=0, chains=1), fit["x"].shape[1])
    assert_same(run(sampler, 1000, warmup=0, chains=1, checkpoint=tmp_path), whole)


def test_ctrl_c_ends_a_batch_and_keeps_its_fits(sampler, monkeypatch):
    press_when(monkeypatch, lambda running: running.count >= 2)
    fits = quietly(sampler.sample_each, [{}] * 3, **ENDLESS, chains=1, cores=1)
    assert "interrupted" in notes(fits[0]) and fits[1:] == [None, None]


def test_a_failure_names_its_place_and_is_the_same_on_any_cores():
    sampler, messages = failing().compile(), set()
    for cores in (1, 2, 3):
        with pytest.raises(SamplingError, match=r"at z in chain \d, sweep \d+") as caught:
            run(sampler, 100_000, warmup=10, cores=cores)
        messages.add(message := str(caught.value))
        count = int(re.search(r"sweep (\d+)", message)[1]) - 11
        assert_same(caught.value.fit, run(sampler, count, warmup=10))
    assert len(messages) == 1


@pytest.mark.parametrize("scan", ["systematic", "random"])
def test_one_seed_gives_the_same_draws_on_any_cores(scan):
    sampler = groups().compile(scan=scan)
    one = run(sampler, 20_000, chains=5, cores=1)
    for cores in (2, 3, 64):
        assert_same(run(sampler, 20_000, chains=5, cores=cores), one)
    assert (run(sampler, 20_000, chains=2)["gap"] == one["gap"][:2]).all()


def model_file(folder, name):
    (path := folder / "model.py").write_text(
        f"import sys\nsys.path[:] = {sys.path!r}\n"
        f"from tests.running.runs import {name}\nmodel = {name}()\n"
    )
    return str(path)


def test_the_command_saves_the_draws_before_a_failure(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    output = tmp_path / "fit.nc"
    options = ["--draws=100000", "--warmup=0", "--chains=3", "--seed=5", f"--output={output}"]
    assert main(["run", model_file(tmp_path, "failing"), *options]) == 1
    assert "error: Sampling failed at z" in capsys.readouterr().err
    with pytest.raises(SamplingError) as caught:
        run(failing().compile(), 100_000, warmup=0)
    assert_same(gg.load(output), caught.value.fit)


def test_the_command_survives_a_kill_and_then_ctrl_c(sampler, tmp_path):
    folder, output, path = tmp_path / "run", tmp_path / "fit.nc", model_file(tmp_path, "groups")
    with open(path, "a", encoding="utf-8") as file:
        file.write("import gibbsgraph.running.job as job\njob.SAVE_SECONDS = 0.05\n")
    command = [sys.executable, "-m", "gibbsgraph", "run", path, f"--checkpoint={folder}"]
    command += ["--draws=100000", "--thin=1000", "--warmup=100", "--chains=3", f"--output={output}"]
    count = 0
    for sign, seed in ((signal.SIGKILL, ["--seed=5"]), (signal.SIGINT, [])):
        process = subprocess.Popen(
            command + seed, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )
        try:
            while not (folder / "checkpoint.json").exists() or (
                gg.load(folder)["gap"].shape[1] <= count
            ):
                assert process.poll() is None, process.communicate()
                time.sleep(0.05)
            process.send_signal(sign)
            printed, told = process.communicate(timeout=120)
        finally:
            process.kill()
        count = gg.load(folder)["gap"].shape[1]
    assert process.returncode == 130
    assert "centre[left]" in printed and "interrupted" in told and "Traceback" not in told
    assert_same(gg.load(output), run(sampler, count, thin=1000))
