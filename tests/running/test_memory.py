import sys

import numpy as np
import pytest

import gibbsgraph as gg
from gibbsgraph.errors import LimitError, UnknownNameError
from gibbsgraph.running import room
from gibbsgraph.running.monitors import choose_kept, describe_nodes
from tests.running.runs import forked, groups, run


def wide(size):
    with gg.Model() as model:
        gg.Normal("x", gg.Normal("centre", 0, sd=1), sd=1, size=size)
    return model


def test_draws_too_large_for_memory_are_refused_with_advice(monkeypatch, tmp_path):
    sampler = groups().compile()
    monkeypatch.setattr(room, "available_memory", lambda: 40_000_000)
    with pytest.raises(LimitError, match=r"52.8 MB of memory.*36.0 MB.*checkpoint=.*thin=.*'y'"):
        run(sampler, 200_000)
    assert run(sampler, 200_000, checkpoint=tmp_path)["y"].shape == (3, 200_000, 6)
    with pytest.raises(LimitError, match="fewer chains"):
        run(wide(200_000).compile(), chains=100)


def write(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(str(text))


def test_the_limits_of_both_kinds_of_control_group_are_read(tmp_path):
    assert not list(room.cgroup_room(tmp_path))
    write(tmp_path, {"proc/self/cgroup": "4:memory:/seen/from/outside\n1:cpu:/\n0::/job/step\n"})
    write(
        tmp_path / "sys/fs/cgroup",
        {
            "memory/memory.limit_in_bytes": 5000,
            "memory/memory.usage_in_bytes": 2000,
            "memory/memory.stat": "rss 1900\ntotal_inactive_file 100\n",
            "job/step/memory.max": "max\n",
            "job/memory.max": 900,
            "job/memory.current": 500,
            "job/memory.stat": "anon 450\nactive_file 20\ninactive_file 30\n",
        },
    )
    assert list(room.cgroup_room(tmp_path)) == [3100, 450]


def test_a_control_group_bounds_what_is_available(monkeypatch):
    monkeypatch.setattr(room, "cgroup_room", lambda: [10**15, 1234])
    assert room.available_memory() == 1234


def test_a_large_node_keeps_the_moments_of_its_draws():
    sampler = wide(100_001).compile()
    with pytest.warns(gg.GibbsGraphWarning) as told:
        fit = sampler.sample(6, warmup=2, chains=2, seed=5)
    assert "standard deviations of 'x'" in str(told[0].message)
    with pytest.raises(UnknownNameError, match="monitor"):
        fit["x"]
    draws, moments = run(sampler, 6, warmup=2, chains=2, monitor="x")["x"], fit._trace.moments["x"]
    np.testing.assert_allclose(moments.mean, draws.mean(axis=1), atol=1e-14)
    np.testing.assert_allclose(moments.variance, draws.var(axis=1, ddof=1))


@pytest.mark.parametrize(
    ("draws", "moments"),
    [(400, 0), (4000, 2), (10**7, 4)],
)
def test_many_middling_arrays_share_one_allowance(draws, moments):
    text = """model {
      for (i in 1:15000) {
        effect[i] ~ dnorm(centre, 1);  residual[i] <- effect[i] - centre
        fitted[i] <- 2 * effect[i];  square[i] <- residual[i]^2
      }
      centre ~ dnorm(0, 1)
    }"""
    joint = gg.parse_bugs(text)._joint()
    kept = choose_kept(joint, describe_nodes(joint), None, draws)
    names = sorted(column.name for column in kept.moments)
    assert len(names) == moments and ("effect" in names) == (moments == 4)
    assert "centre" in [column.name for column in kept.draws]


def peak_megabytes():
    with open("/proc/self/status", encoding="utf-8") as status:
        return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1000


@pytest.mark.skipif(sys.platform != "linux", reason="it reads the peak from /proc")
def test_memory_does_not_grow_with_a_checkpointed_run(tmp_path):
    sampler = wide(30).compile()

    def work():
        run(sampler, 5000, chains=2, checkpoint=tmp_path / "short")
        before = peak_megabytes()
        fit = run(sampler, 400_000, chains=2, checkpoint=tmp_path / "long")
        assert fit["x"].nbytes > 190e6
        assert peak_megabytes() - before < 30

    (process := forked(work)).join()
    assert process.exitcode == 0
