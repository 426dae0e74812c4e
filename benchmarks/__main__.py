"""Print the benchmark table as Markdown. The exit status is 1 if means disagree or a row fails to run."""

import argparse
import os
import platform
import sys
import traceback
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from time import perf_counter

import psutil

from benchmarks.rows import ROWS
from pestabm.errors import InputError, require_known


def hardware() -> str:
    processor = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        processor = Path("/proc/cpuinfo").read_text().split("model name")[1].splitlines()[0].strip("\t :")
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    versions = [f"Python {platform.python_version()}"]
    for package in ("pestabm", "numba", "mesa", "rebop", "libroadrunner", "gillespy2"):
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    memory = psutil.virtual_memory().total / 1e9
    return f"{processor}, {cores} cores, {memory:.0f} GB, {platform.system()}\n{', '.join(versions)}"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; default: all")
    parser.add_argument(
        "--quick", action="store_true", help="tiny sizes, to test the command; the figures mean nothing"
    )
    arguments = parser.parse_args()
    try:
        for name in arguments.rows:
            require_known(name, ROWS, "row")
    except InputError as error:
        parser.error(str(error))
    print(f"{hardware()}\n\n| row | work | target | measured | verdict |\n| --- | --- | --- | --- | --- |", flush=True)
    problems, started = [], perf_counter()
    for name in arguments.rows or ROWS:
        try:
            for line in ROWS[name](arguments.quick):
                verdict = "not judged" if arguments.quick else "met" if line.met else "missed"
                verdict = "means disagree" if line.disagreements else verdict
                print(f"| {name} | {line.work} | {line.target} | {line.measured} | {verdict} |", flush=True)
                problems += [f"{name}: {gap}" for gap in line.disagreements]
        except Exception as error:  # the other rows are still worth having
            traceback.print_exc()
            problems.append(f"{name} did not run: {error}")
    print("", *problems or ["No means disagree."], f"Took {perf_counter() - started:.0f} s.", sep="\n")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
