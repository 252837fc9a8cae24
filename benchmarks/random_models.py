"""Sample many random models, and compare each with an exact answer or with the plain sweep.

    python benchmarks/random_models.py 0 999 --log random.jsonl --processes 2
    python benchmarks/random_models.py 17 17 --show

A number always gives the same model. With a log, the same command takes up where it stopped. Each
model that does not simply agree is printed as it comes, and a summary follows. The exit code is 1
if any failed. docs/checking.md describes the method.
"""

import argparse
import sys
import tempfile
from functools import partial
from pathlib import Path

# PYTHONPATH=OTHER:. tries the release that is in the folder OTHER.
if str(Path(__file__).resolve().parent.parent) not in sys.path:
    sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

from tests.random_models.cases import THEMES, numbered_case
from tests.random_models.survey import summary, survey
from tests.random_models.trial import PASSING


def themes(text):
    if not set(text.split("+")) <= THEMES.keys():
        raise argparse.ArgumentTypeError(f"join one or two of these with +: {', '.join(THEMES)}")
    return text


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("first", type=int)
    add("last", type=int)
    add("--log", type=Path, help="a file with a line for each model; keep one to a set of options")
    add("--processes", type=int, default=1)
    add("--limit", type=float, default=60, help="processor-seconds for each model")
    add("--theme", type=themes, help="one theme, or two as in layer+survival")
    add("--thorough", action="store_true", help="every sweep, and the checks that look inside")
    add("--uncompiled", action="store_true", help="only density ratios and interpreted code")
    add("--jags", action="store_true", help="compare with JAGS too")
    add("--show", action="store_true", help="print each model and its data first")
    options = vars(parser.parse_args())
    numbers = range(options.pop("first"), options.pop("last") + 1)
    for number in numbers if options.pop("show") else ():
        print(numbered_case(number, options["theme"]), end="\n\n", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        log = options.pop("log") or Path(folder) / "log.jsonl"
        records = survey(numbers, log, report=partial(print, flush=True), **options)
    print(summary(records))
    return int(any(record["outcome"] not in PASSING for record in records))


if __name__ == "__main__":
    sys.exit(main())
