"""The command line. Results go to standard output, and everything else to standard error."""

import argparse
import functools
import io
import os
import runpy
import sys
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gibbsgraph.errors import (
    FileError,
    GibbsGraphError,
    GibbsGraphWarning,
    ModelError,
    SamplingError,
)
from gibbsgraph.files.data import read_data, read_inits
from gibbsgraph.files.text import read_text
from gibbsgraph.model import Model, read_bugs
from gibbsgraph.native.entries import cache_folder, measure_cache
from gibbsgraph.results.convergence import convergence_messages
from gibbsgraph.results.elements import counted, run_shape
from gibbsgraph.results.storage import load, require_writable
from gibbsgraph.results.table import print_summary
from gibbsgraph.running.room import amount
from gibbsgraph.version import __version__


def main(arguments: Sequence[str] | None = None) -> int:
    _write_any_text()
    options = _parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("always", GibbsGraphWarning)
        tell_once = functools.cache(functools.partial(_tell, "warning"))
        warnings.showwarning = lambda message, *_, **__: tell_once(str(message))
        try:
            status = int(options.command(options) or 0)
            sys.stdout.flush()
            return status
        except BrokenPipeError:
            # The reader, such as `head`, has had enough. Python flushes again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except GibbsGraphError as error:
            _tell("error", error)
            return 1
        except MemoryError:
            _tell("error", "The model is past the limit of this machine's memory.")
            return 1
        except KeyboardInterrupt:
            _tell("error", "Interrupted.")
            return 130


def _write_any_text() -> None:
    """Windows gives a pipe or a file a legacy code page. Ours is UTF-8, unless the user chose."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            chosen = stream.isatty() or os.environ.get("PYTHONIOENCODING", "").partition(":")[0]
            stream.reconfigure(encoding=None if chosen else "utf-8", errors="backslashreplace")


def _tell(kind: str, message: Any) -> None:
    print(f"{kind}: {message}", file=sys.stderr)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gibbsgraph", description="Derive and run Gibbs samplers."
    )
    parser.add_argument("--version", action="version", version=f"gibbsgraph {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, action: Any, text: str, takes_model: bool = True) -> Any:
        added = commands.add_parser(name, help=text, description=text)
        added.set_defaults(command=action)
        if takes_model:
            added.add_argument(
                "model", metavar="MODEL", help="a Python file that defines `model`, or a BUGS file"
            )
            added.add_argument(
                "--data", metavar="FILE", action="append", help="a data file; may be repeated"
            )
        else:
            added.add_argument("fit", metavar="FIT.nc", help="a saved fit")
        return added

    run = command("run", _run, "sample the posterior and print its summary")
    run.add_argument(
        "--inits", metavar="FILE", action="append", help="starting values: one file, or one a chain"
    )
    run.add_argument("--monitor", metavar="a,b", help="the nodes to keep (default: all)")
    run.add_argument(
        "--draws", metavar="N", type=int, default=1000, help="draws to keep a chain (1000)"
    )
    run.add_argument(
        "--warmup", metavar="N", type=int, default=1000, help="sweeps to discard (1000)"
    )
    run.add_argument(
        "--chains", metavar="N", type=int, help="chains (4, or one for each set of starting values)"
    )
    run.add_argument("--thin", metavar="N", type=int, default=1, help="sweeps for each draw (1)")
    run.add_argument("--cores", metavar="N", type=int, help="threads (default: all cores)")
    run.add_argument("--seed", metavar="N", type=int, help="makes the run repeatable")
    run.add_argument("--output", metavar="FIT.nc", help="save the fit")
    run.add_argument(
        "--checkpoint", metavar="FOLDER", help="save as it goes; the same command resumes"
    )
    explain = command("explain", _explain, "print each node's derivation and update")
    explain.add_argument("--source", action="store_true", help="also print the generated sampler")
    report = command("report", _report, "write a saved fit as one HTML page", takes_model=False)
    report.add_argument("--output", metavar="REPORT.html", required=True, help="the page to write")
    command("check", _check, "test the model's updates numerically")
    command("summary", _summary, "print the summary of a saved fit", takes_model=False)
    text = "show where compiled code is kept, and how much"
    cache = commands.add_parser("cache", help=text, description=text)
    cache.set_defaults(command=_cache)
    cache.add_argument("--clear", action="store_true", help="delete it")
    return parser


def _open_model(options: argparse.Namespace) -> Model:
    path = Path(options.model)
    if path.suffix.lower() != ".py":
        return read_bugs(path, options.data)
    model = _run_model_file(path)
    return model._with_data(read_data(options.data)) if options.data else model


def _run_model_file(path: Path) -> Model:
    read_text(path)  # for its clear errors
    sys.path.insert(0, str(path.resolve().parent))
    try:
        model = runpy.run_path(str(path)).get("model")
    except Exception as error:
        lines = [
            f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)
        ]
        place = f"{path}, line {lines[-1]}" if lines else str(path)
        kind = "" if isinstance(error, GibbsGraphError) else f"{type(error).__name__}: "
        raise ModelError(f"{place}: {kind}{error}") from None
    finally:
        sys.path.pop(0)
    if not isinstance(model, Model):
        raise ModelError(
            f"{path} does not define `model`. Write `with gg.Model() as model:` in it."
        )
    return model


def _require_output(output: str, inputs: Sequence[str]) -> None:
    """The output can be written, and is none of the command's own inputs."""
    require_writable(output)
    target = Path(output).expanduser()
    for given in inputs:
        source = Path(given).expanduser()
        if target.exists() and source.exists() and target.samefile(source):
            raise FileError(f"The fit would overwrite {given!r}. Choose another --output.")


def _run(options: argparse.Namespace) -> int:
    if options.output:
        inputs = [options.model, *(options.data or ()), *(options.inits or ())]
        _require_output(options.output, inputs)
    model = _open_model(options)
    inits = read_inits(options.inits) if options.inits else [{}]
    monitor = [name.strip() for name in (options.monitor or "").split(",") if name.strip()]
    default_chains = len(inits) if len(inits) > 1 else 4
    try:
        fit = model.sample(
            options.draws,
            warmup=options.warmup,
            chains=default_chains if options.chains is None else options.chains,
            thin=options.thin,
            seed=options.seed,
            cores=options.cores,
            init=inits[0] if len(inits) == 1 else inits,
            monitor=monitor or None,
            checkpoint=options.checkpoint,
        )
        status = 130 if fit._trace.settings.get("interrupted") else 0
    except SamplingError as error:
        if error.fit is None or not run_shape(error.fit._trace)[1]:
            raise
        _tell("error", error)
        fit, status = error.fit, 1
        for note in fit._trace.notes:
            _tell("warning", note)
    try:
        if options.output:
            fit.save(options.output)
    finally:
        print_summary(fit)
    return status


def _cache(options: argparse.Namespace) -> None:
    count, size = measure_cache(options.clear)
    deleted = " deleted" * options.clear
    print(f"{cache_folder()}: {counted(count, 'compiled function')}{deleted}, {amount(size)}")


def _check(options: argparse.Namespace) -> int:
    report = _open_model(options).check()
    print(report)
    return int(not report.passed)


def _explain(options: argparse.Namespace) -> None:
    model = _open_model(options)
    print(model.explain() + (f"\n\n{model.compile().source}" if options.source else ""))


def _report(options: argparse.Namespace) -> None:
    fit, output = load(options.fit), Path(options.output)
    if output.exists() and output.samefile(options.fit):
        raise FileError(
            f"The report would overwrite the fit {options.fit!r}. Choose another --output."
        )
    fit.report(output)


def _summary(options: argparse.Namespace) -> None:
    fit = load(options.fit)
    for message in (*fit._trace.notes, *convergence_messages(fit._trace)):
        _tell("warning", message)
    print_summary(fit)
