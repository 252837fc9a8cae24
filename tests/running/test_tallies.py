"""Events that the generated code counts reach the user once, summed over the chains."""

from concurrent.futures import ThreadPoolExecutor

import pytest

import gibbsgraph as gg
from gibbsgraph.codegen.writers import WRITERS
from gibbsgraph.schedule.updates import DirectDraw, Slice
from tests.running.runs import run
from tests.running.test_checkpoint_format import as_another_release, normal_mean


def told(count):
    return [f"The node {{x}} was seen {count:,} times."]


@pytest.fixture(autouse=True)
def counting(monkeypatch):
    """Every second sweep counts an event."""
    for kind in (DirectDraw, Slice):

        def write(code, update, write=WRITERS[kind]):
            code.count_if(f"{code.sweep} % 2 == 0", "The node {x} was seen {count} times.")
            code.count_if(f"{code.sweep} < 0", "This never happens.")
            write(code, update)

        monkeypatch.setitem(WRITERS, kind, write)


def test_a_tally_is_summed_over_chains_after_warm_up():
    sampler = normal_mean().compile()
    with pytest.warns(gg.GibbsGraphWarning) as caught:
        fit = sampler.sample(1000, warmup=50, chains=3, seed=1, progress=False)
    assert [str(each.message) for each in caught] == fit._trace.notes == told(1500)
    with ThreadPoolExecutor(2) as pool:
        assert run(sampler, 1000, executor=pool)._trace.notes == told(1500)


def test_a_checkpoint_keeps_one_total(tmp_path):
    sampler = normal_mean().compile()
    for draws in (100, 300, 300):
        assert run(sampler, draws, checkpoint=tmp_path)._trace.notes == told(3 * draws // 2)
        assert gg.load(tmp_path)._trace.notes == told(3 * draws // 2)
    later = as_another_release(sampler, updates={"mean": "slice"})
    for draws in (400, 500):
        assert run(later, draws, checkpoint=tmp_path)._trace.notes[1:] == told(3 * draws // 2)
