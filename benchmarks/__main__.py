"""Print the benchmark table as Markdown. The exit status is 1 if means disagree or a row fails to run."""

import argparse
import os
import platform
import re
import subprocess
import sys
import traceback
from contextlib import suppress
from importlib import metadata
from pathlib import Path
from time import perf_counter

import numba
import numpy as np
import psutil
from llvmlite.binding import get_host_cpu_features

from benchmarks.rows import ROWS
from pestabm.engines.compiled.primitives import prefer_wide_vectors
from pestabm.errors import InputError, require_known

_AVX2_ONLY = {"NUMBA_CPU_NAME": "x86-64-v3", "NUMBA_CPU_FEATURES": "+avx2"}


def vector_bits() -> int:
    """The widest registers in a loop that is compiled as the kernels are."""

    def double(values: np.ndarray) -> None:
        prefer_wide_vectors()
        for at in range(len(values)):
            values[at] *= 2

    probe = numba.njit("void(float64[::1])")(double)
    (assembly,) = probe.inspect_asm().values()
    return 512 if re.search(r"\bzmm\d", assembly) else 256 if re.search(r"\bymm\d", assembly) else 128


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
    return f"{processor}, {cores} cores, {vector_bits()}-bit vectors, {memory:.0f} GB, {platform.system()}\n{', '.join(versions)}"


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; default: all")
    parser.add_argument(
        "--quick", action="store_true", help="tiny sizes, to test the command; the figures mean nothing"
    )
    parser.add_argument("--avx2", action="store_true", help="keep to 256-bit vectors, on a processor that has AVX-512")
    arguments = parser.parse_args()
    try:
        for name in arguments.rows:
            require_known(name, ROWS, "row")
    except InputError as error:
        parser.error(str(error))
    if arguments.avx2:  # Numba reads these as it is imported, so it takes a new process
        if not get_host_cpu_features().get("avx2"):
            parser.error("--avx2 needs a processor that has AVX2")
        command = [sys.executable, "-m", "benchmarks", *arguments.rows, *(["--quick"] if arguments.quick else [])]
        return subprocess.call(command, env=os.environ | _AVX2_ONLY)
    print(f"{hardware()}\n\n| row | work | measured |\n| --- | --- | --- |", flush=True)
    problems, started = [], perf_counter()
    for name in arguments.rows or ROWS:
        try:
            for line in ROWS[name](arguments.quick):
                print(f"| {name} | {line.work} | {line.measured} |", flush=True)
                problems += [f"{name}: {gap}" for gap in line.disagreements]
        except Exception as error:  # the other rows are still worth having
            traceback.print_exc()
            problems.append(f"{name} did not run: {error}")
    print("", *problems or ["No means disagree."], f"Took {perf_counter() - started:.0f} s.", sep="\n")
    return 1 if problems else 0


if __name__ == "__main__":
    sys.exit(main())
