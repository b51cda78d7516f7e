"""python -m benchmarks.speed [PART ...]: time each part, check the answers, print the ratios."""

import os
import sys
import tempfile
from importlib import import_module

PARTS = ("fitting", "simulating", "asking", "starting", "deciding")


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"There is no part {', '.join(unknown)}. Choose from {', '.join(PARTS)}.")
    for part in parts or PARTS:
        # An empty cache for each part, so that its first run pays for compiling.
        with tempfile.TemporaryDirectory() as folder:
            os.environ["FIRSTMOVER_CACHE"] = folder
            module = import_module(f"benchmarks.speed.{part}")
            print(f"\n{module.__doc__}", flush=True)
            for line in module.measure():
                print(f"  {line}", flush=True)


main(sys.argv[1:])
