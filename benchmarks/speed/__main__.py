"""python -m benchmarks.speed [PART ...]: time each part, check the answers, print the ratios."""

import sys
import time
from importlib import import_module
from pathlib import Path

#: Each has a function `measure`, which yields lines of text.
PARTS = sorted({path.stem for path in Path(__file__).parent.glob("[a-z]*.py")} - {"timing"})


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        sys.exit(f"There is no part {', '.join(unknown)}. Choose from {', '.join(PARTS)}.")
    for part in parts or PARTS:
        module, start = import_module(f"benchmarks.speed.{part}"), time.perf_counter()
        print(f"\n{module.__doc__}", flush=True)
        for line in module.measure():
            print(f"  {line}", flush=True)
        print(f"  ({part} took {time.perf_counter() - start:.0f} s)", flush=True)


main(sys.argv[1:])
