"""The runner of many random models keeps a log that it can take up, and a time limit."""

import signal

import pytest

from tests.random_models.survey import read_log, summary, survey

pytestmark = pytest.mark.skipif(not hasattr(signal, "SIGPROF"), reason="it needs Unix's timers")


def test_a_survey_takes_up_a_log_that_was_cut_short(tmp_path):
    log, options = tmp_path / "log.jsonl", {"theme": "seen_tally", "uncompiled": True}
    first = survey(range(2), log, **options)
    assert [record["outcome"] for record in first] == ["agrees"] * 2
    log.write_text(log.read_text()[:-20])
    assert list(read_log(log)) == [0]

    # With no time allowed, only what the log holds can have passed.
    reports = []
    second = survey(range(2), log, processes=2, limit=0.001, report=reports.append, **options)
    assert second[0] == first[0] and sorted(read_log(log)) == [0, 1]
    assert second[1]["outcome"] == "out of time"
    assert len(reports) == 1 and "1 failed" in summary(second)
