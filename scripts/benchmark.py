"""Time cvqpe beside its peers, check that the answers agree, and print the ratios.

    python scripts/benchmark.py [CASE ...] [--matrix FILE]

Needs `pip install ".[benchmark]"`, Linux and an idle machine. Each case runs in a process of its own, with its
memory capped. A missed target is reported; answers that disagree end the run with an error.
"""

import argparse
import importlib
import os
import platform
import resource
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

CASES = sorted({path.stem for path in Path(__file__).with_name("benchmarks").glob("[a-z]*.py")} - {"measuring"})
MEMORY_CAP = 12 * 2**30  # bytes of address space


def cap_memory() -> None:
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"any of {', '.join(CASES)}; all by default")
    parser.add_argument("--matrix", type=Path, help="the file for the startup case; the example by default")
    parser.add_argument("--here", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    if arguments.here:
        (case,) = arguments.cases
        given = [arguments.matrix] if case == "startup" and arguments.matrix else []
        importlib.import_module(f"benchmarks.{case}").run(*given)
        return 0

    libraries = ("numpy", "scipy", "numba", "qutip", "strawberryfields", "imate", "qiskit-aer", "cvxopt", "quspin")
    print(f"{len(os.sched_getaffinity(0))} cores, {platform.machine()}, Python {platform.python_version()}")
    print(", ".join(f"{name} {version(name)}" for name in libraries))
    options = ["--matrix", str(arguments.matrix)] if arguments.matrix else []
    failed = False
    for case in arguments.cases or CASES:
        print(f"\n== {case}", flush=True)
        command = [sys.executable, __file__, case, "--here", *options]
        failed |= subprocess.run(command, preexec_fn=cap_memory).returncode != 0
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
