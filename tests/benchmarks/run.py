"""Runs the benchmarks named on the command line, or all of them, and prints a Markdown table."""

import argparse
import importlib
import os
import platform
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

HERE = Path(__file__).parent


def hardware():
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    models = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    parts = [models[0] if models else platform.processor() or platform.machine(), f"{cores} cores"]
    if hasattr(os, "sysconf"):
        parts.append(f"{os.sysconf('SC_PHYS_PAGES') * os.sysconf('SC_PAGE_SIZE') / 2**30:.0f} GB")
    parts += platform.system(), f"Python {platform.python_version()}"
    return ", ".join(parts + [f"{name} {version(name)}" for name in ("NumPy", "SciPy")])


def print_row(*cells):
    print("| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |", flush=True)


def run_here(name):
    try:
        for row in importlib.import_module(f"bench_{name}").run():
            print_row(row.work, row.measured, row.target + ("" if row.met else ", missed"))
    except ModuleNotFoundError as error:
        if (error.name or "markov_asymptotics").startswith("markov_asymptotics"):
            raise
        print_row(f"`{name}`", f"skipped: `{error.name}` is not installed", "")


def run_apart(name):
    """In a new interpreter, so that no benchmark inherits another's memory, caches or threads."""
    status = subprocess.run([sys.executable, __file__, "--rows-only", name], check=False).returncode
    if status:
        print_row(f"`{name}`", f"failed with exit status {status}", "")
    return status == 0


def main():
    known = sorted(path.stem.removeprefix("bench_") for path in HERE.glob("bench_*.py"))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(known))
    parser.add_argument("--rows-only", action="store_true", help="run in this process, without the heading")
    arguments = parser.parse_args()
    for name in arguments.names:
        if name not in known:
            parser.error(f"There is no benchmark {name!r}. Choose from {', '.join(known)}.")
    names = arguments.names or known
    sys.stdout.reconfigure(encoding="utf-8")
    if arguments.rows_only:
        for name in names:
            run_here(name)
        return 0
    print(f"{hardware()}.\nIn brackets: our time, then the peer's. Errors are relative.")
    print("Compiled kernels are already loaded. Each bench_*.py says what its peer is given.\n")
    print_row("Work", "Measured", "Target")
    print_row("---", "---", "---")
    finished = [run_apart(name) for name in names]
    return 0 if all(finished) else 1


if __name__ == "__main__":
    sys.exit(main())
