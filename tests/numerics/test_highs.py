"""What HiGHS prints from C must not reach the standard output."""

import subprocess
import sys

SCRIPT = """
import ctypes, os
from firstmover.numerics.highs import without_stray_lines

with without_stray_lines():
    ctypes.CDLL(None).puts(b"HighsMipSolverData::transformNewSolution tmpSolver.run();")
    os.write(1, b"of another thread, ")
print("and the result")
"""


def test_only_the_stray_line_is_lost():
    run = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    assert run.stdout == "of another thread, and the result\n"
