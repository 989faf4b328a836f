"""`make bench`: print each part's tables as Markdown. Keep the machine idle for the timed parts."""

from __future__ import annotations

import argparse
import math
from importlib import import_module
from pathlib import Path

from benchmarks import tables
from benchmarks.choices import Choices

TIMED = ("speed", "model_speed", "scale")
REPEATED = ("corpus", "accuracy", "coverage", "models", "peers")
PARTS = TIMED + REPEATED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument(
        "--folder", type=Path, default=Path("out", "bench"), help="for the timed parts' tables"
    )
    group = parser.add_argument_group(", ".join(REPEATED))
    listing = "; ".join(f"{name} ({', '.join(members)})" for name, members in tables.GROUPS.items())
    names = [*tables.GROUPS, *tables.MAKERS, *(name for makers in tables.MODELS.values() for name in makers)]
    group.add_argument(
        "--tables", nargs="+", default=(), choices=names, metavar="NAME", help=f"groups or tables: {listing}"
    )
    group.add_argument(
        "--epsilon",
        nargs="+",
        default=(),
        type=float,
        help="1 by default; accuracy adds 0.1 and 5 on real tables",
    )
    group.add_argument("--fits", type=int, help="for each figure; by default fewer on large tables")
    group.add_argument("--draw", type=int, default=2, help="of the corpus; the recipe was tuned on 0 and 1")
    group.add_argument("--family", nargs="+", default=(), choices=("gaussian", "binomial", "poisson"))
    group.add_argument("--processes", type=int, choices=(1, 2), default=2, help="the peers always take one")
    return parser


def main() -> None:
    parser = _parser()
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    if arguments.fits is not None and arguments.fits < 1:
        parser.error("--fits must be at least 1")
    if not all(0 < epsilon < math.inf for epsilon in arguments.epsilon):
        parser.error("--epsilon must be positive and finite")
    choices = Choices(
        arguments.tables,
        arguments.epsilon,
        arguments.fits,
        arguments.processes,
        arguments.draw,
        arguments.family,
    )
    for part in arguments.parts or PARTS:
        print(f"\n## {part}", flush=True)
        if part in TIMED:
            arguments.folder.mkdir(parents=True, exist_ok=True)
        import_module(f"benchmarks.{part}").run(arguments.folder if part in TIMED else choices)


if __name__ == "__main__":
    main()
