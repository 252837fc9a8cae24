"""Checking many numbered models, each under a time limit, with one line of JSON for each."""

import json
import multiprocessing
import signal
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict
from itertools import combinations
from threading import Lock

from tests.random_models.cases import numbered_case
from tests.random_models.reach import PASS_NAMES
from tests.random_models.trial import FAILING, PASSING, Trial, Verdict, failure

OUTCOMES = [*PASSING, *FAILING, "out of time", "crash"]
_SECOND_SWEEP = 3  # one model in so many is also run plain, in random order, or with a request
_PATIENCE = 20  # times the limit on processor time, for a process that waits and does no work


def examine(number, theme=None, thorough=False, uncompiled=False, jags=False):
    """One model's record."""
    began, case = time.process_time(), numbered_case(number, theme)
    trial, passes, updates, verdicts = Trial(case), [], [], []
    try:
        passes, updates = trial.reached()
        variants = ["default"]
        if thorough or uncompiled:
            variants += filter(None, ["plain", "random scan", trial.request()])
            verdicts += _looks_inside(trial, variants, compiled=not uncompiled)
        elif number % _SECOND_SWEEP == 0:
            asked = trial.rng.random() < 0.6 and trial.request()
            variants.append(asked or str(trial.rng.choice(["plain", "random scan"])))
        if not uncompiled:
            verdicts += map(trial.judge, variants)
        if jags and not uncompiled and "bugs" in case.languages:
            from tests.random_models.peer import against_jags

            verdicts += filter(None, [against_jags(trial)])
    except Exception as error:
        verdicts.append(failure("planning", error))
    return _record(number, case, verdicts, time.process_time() - began, passes, updates)


def _looks_inside(trial, variants, compiled):
    # Imported here, so that the usual survey also runs on releases whose insides differ.
    from tests.random_models import checks

    wanted = [("density ratio", checks.density_ratio, ())]
    wanted += [("bounds", checks.bounds, (v, compiled)) for v in variants if v != "random scan"]
    wanted += [("joint distribution", checks.joint_distribution, ())] * compiled
    for name, check, arguments in wanted:
        try:
            if check(trial, *arguments):
                yield Verdict(name, "agrees")
        except AssertionError as error:
            yield Verdict(name, "mismatch, silent", " ".join(str(error).split())[:400])
        except Exception as error:
            yield failure(name, error)


def _record(number, case, verdicts, seconds, passes=(), updates=()):
    return {
        "number": number,
        "outcome": max((verdict.outcome for verdict in verdicts), key=OUTCOMES.index),
        "themes": case.themes,
        "language": case.language,
        "seconds": round(seconds, 2),
        "verdicts": list(map(asdict, verdicts)),
        "passes": passes,
        "updates": updates,
    }


def _serve(pipe, limit, options):
    """Machine code cannot be interrupted, so the timer's signal is left to end the process."""
    while (number := pipe.recv()) is not None:
        signal.setitimer(signal.ITIMER_PROF, limit)
        pipe.send(examine(number, **options))


def _records(numbers, limit, options):
    """Examine each in another process, which is replaced if it dies or hangs."""
    context, process = multiprocessing.get_context("spawn"), None
    for number in numbers:
        if process is None:
            pipe, far_end = context.Pipe()
            process = context.Process(target=_serve, args=(far_end, limit, options), daemon=True)
            process.start()
            far_end.close()
        pipe.send(number)
        try:
            if pipe.poll(_PATIENCE * limit):
                yield pipe.recv()
                continue
            process.kill()
        except (EOFError, ConnectionError):
            pass
        process.join()
        late = process.exitcode in (-signal.SIGPROF, -signal.SIGKILL)
        verdict = Verdict("whole", "out of time" if late else "crash", f"exit {process.exitcode}")
        yield _record(number, numbered_case(number, options.get("theme")), [verdict], limit * late)
        process = None
    if process:
        pipe.send(None)
        process.join()


def read_log(path):
    """The records by number. A line that was cut short is left out, so its model runs again."""
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    records = (json.loads(line) for line in lines if line.endswith("]}") and '"updates"' in line)
    return {record["number"]: record for record in records}


def survey(numbers, log, processes=1, limit=60.0, report=print, **options):
    """Every model's record. Those that the log already has are not run again."""
    done, lock = read_log(log), Lock()
    waiting = iter([number for number in numbers if number not in done])
    log.write_text("".join(json.dumps(record) + "\n" for record in done.values()), "utf-8")

    def work():
        for record in _records(waiting, limit, options):
            with lock, log.open("a", encoding="utf-8") as file:
                file.write(json.dumps(record) + "\n")
                done[record["number"]] = record
                if record["outcome"] != "agrees":
                    report(describe(record))

    with ThreadPoolExecutor(processes) as pool:
        for job in [pool.submit(work) for _ in range(processes)]:
            job.result()
    return [done[number] for number in numbers]


def describe(record):
    worst = next(v for v in record["verdicts"] if v["outcome"] == record["outcome"])
    model = f"{record['number']} ({'+'.join(record['themes'])}, {record['language']})"
    return f"{model} {record['outcome']}: {worst['check']}: {worst['detail']}"


def summary(records):
    """Counts by outcome, check, pass and kind of update, and then the models that failed."""
    failed = [record for record in records if record["outcome"] not in PASSING]
    tables = {
        "Outcome": Counter(record["outcome"] for record in records),
        "Check": Counter(f"{v['check']}: {v['outcome']}" for r in records for v in r["verdicts"]),
        "Kind of update": Counter(kind for record in records for kind in record["updates"]),
    }
    lines = [f"{len(records)} models in {sum(r['seconds'] for r in records):.0f} processor-seconds"]
    for title, counts in tables.items():
        lines += ["", title, *(f"{count:6}  {label}" for label, count in sorted(counts.items()))]
    lines += ["", "Models, those with no other pass, and those that failed, for each pass"]
    for name in PASS_NAMES:
        met = [record for record in records if name in record["passes"]]
        alone = sum(len(record["passes"]) == 1 for record in met)
        lines.append(f"{len(met):6}{alone:6}{sum(record in failed for record in met):6}  {name}")
    pairs = {pair for record in records for pair in combinations(record["passes"], 2)}
    lines.append(f"{len(pairs)} of {len(list(combinations(PASS_NAMES, 2)))} pairs of passes met")
    return "\n".join([*lines, "", f"{len(failed)} failed", *map(describe, failed)])
