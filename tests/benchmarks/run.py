"""Runs the benchmarks named on the command line, or all of them, and prints a Markdown table."""

import importlib
import sys
from pathlib import Path


def main():
    names = sys.argv[1:] or sorted(
        path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
    )
    print("| Work | Measured | Target |\n| --- | --- | --- |")
    for name in names:
        for row in importlib.import_module(f"bench_{name}").run():
            print(
                f"| {row.work} | {row.measured} | {row.target}{'' if row.met else ', missed'} |", flush=True
            )


if __name__ == "__main__":
    main()
