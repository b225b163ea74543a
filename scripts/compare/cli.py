# SPDX-License-Identifier: GPL-2.0
"""The command line behind `make compare` and `make compare-plot`."""

import argparse
import importlib.util
import io
import shlex
import shutil
import signal
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

from . import CompareError, c_patch, host, results, summary, sweep
from .recorder import Recorder
from .results import Boot

# It outlasts a reboot, which a comparison of two kernels needs.
DEFAULT_PARENT = "/var/tmp"
QEMU_OPTIONS = ("arch", "kernel", "cpus", "nodes", "accel", "append")
SWEEP_OPTIONS = ("locks", "orderings", "threads", "repeats", "duration-ms", "params", "label")
INTERRUPTED = 130


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="compare", description="See Documentation/compare.rst.")
    parser.add_argument("command", choices=["qemu", "host", "plot"])
    for name in (*QEMU_OPTIONS, *SWEEP_OPTIONS, "c-patch", "results"):
        parser.add_argument(f"--{name}")
    for name in ("module", "out", "figure"):
        parser.add_argument(f"--{name}", type=lambda text: Path(text).expanduser())
    return parser


def _say(message: str) -> None:
    print(f"compare: {message}", file=sys.stderr, flush=True)


def _bench(options: argparse.Namespace, root: Path) -> sweep.Bench:
    if options.command == "host":
        for name in QEMU_OPTIONS:
            if getattr(options, name):
                raise CompareError(f"{name.upper()} describes a QEMU machine: leave it or HOST out")
        bench = host.Host(options.module or Path("cna_qspin.ko"), root)
        if options.c_patch:
            c_patch.require(bench.module, options.c_patch)
        return bench

    from .qemu import Qemu

    return Qemu(vars(options))


def _output_folder(folder: Path | None) -> Path:
    if folder is None:
        prefix = time.strftime("cna-compare-%Y%m%d-%H%M-")
        folder = Path(tempfile.mkdtemp(prefix=prefix, dir=DEFAULT_PARENT))
        folder.chmod(0o755)
    if (folder / results.JSON_NAME).exists():
        raise CompareError(f"OUT={folder} already holds results: name another folder")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise CompareError(f"OUT={folder} is not a folder to write in: {error.strerror}") from None
    return folder


def _present(boots: Sequence[Boot], folder: Path, figure: Path | None) -> None:
    print(f"\n{summary.table(boots)}\n", flush=True)
    if importlib.util.find_spec("matplotlib"):
        from . import plot

        plot.write_all(boots, folder)
        if figure:
            shutil.copy(folder / plot.OVERVIEW, figure)
    else:
        _say(f"no matplotlib here; for plots, run: make compare-plot RESULTS={folder}")
    _say(f"in {folder}: {', '.join(sorted(path.name for path in folder.iterdir()))}")


def _sweep(options: argparse.Namespace, root: Path) -> None:
    bench = _bench(options, root)
    duration_ms = options.duration_ms or bench.default_duration_ms
    parameters = sweep.module_parameters(options.params or "")
    orderings = " ".join(sweep.USUAL_ORDERINGS) if options.orderings is None else options.orderings
    points = sweep.points(
        sweep.locks(options.locks, bench.has_c),
        sweep.names("ORDERINGS", orderings, sweep.ORDERINGS),
        sweep.thread_counts(options.threads, bench, parameters),
        sweep.number("REPEATS", options.repeats or bench.default_repeats, sweep.MAX_REPEATS),
        sweep.number("DURATION_MS", duration_ms, sweep.MAX_DURATION_MS),
    )
    if options.label and not results.is_label(options.label):
        raise CompareError(f"LABEL must be {results.LABEL_RULE}")

    was_there = options.out is not None and options.out.exists()
    folder = _output_folder(options.out)
    recorder = Recorder(bench, points, parameters, options.label, folder)
    _say(f"{len(points)} runs of {duration_ms} ms, each saved in {folder} as it ends")
    try:
        bench.run(points, parameters, recorder.record)
    finally:
        if recorder.boot:
            _present([recorder.boot], folder, options.figure)
        elif not was_there and not any(folder.iterdir()):
            folder.rmdir()
    if recorder.failure:
        raise CompareError(recorder.failure)
    if not recorder.boot or len(recorder.boot.runs) < len(points):
        raise CompareError("some runs left no report")


def _plot(options: argparse.Namespace) -> None:
    try:
        sources = shlex.split(options.results or "")
    except ValueError as error:
        raise CompareError(f"RESULTS cannot be read: {error}") from None
    if not sources:
        raise CompareError('name the sweeps to plot: RESULTS="[label=]FOLDER ..."')
    boots = results.merge(sources)
    folder = _output_folder(options.out)
    results.write(boots, folder)
    _present(boots, folder, options.figure)


def _interrupt(_signal: int, _frame: object) -> NoReturn:
    # A second signal must not cut the cleaning up short.
    for number in host.STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    raise KeyboardInterrupt


def main(arguments: Sequence[str], root: Path = Path("/")) -> int:
    options = _parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    for number in host.STOP_SIGNALS:
        # nohup's choice stands.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _interrupt)
    try:
        if options.command == "plot":
            _plot(options)
        else:
            _sweep(options, root)
    except (CompareError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        _say("interrupted")
        return INTERRUPTED
    return 0
