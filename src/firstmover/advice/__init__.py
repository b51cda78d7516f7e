"""Fit, solve, inspect and advise: a game and a log in, a result out."""

from firstmover.advice.analysis import Analysis
from firstmover.advice.calls import (
    advise,
    check_cap,
    check_playable,
    check_policy,
    fit,
    inspect,
    predict,
    solve,
)
from firstmover.advice.plan_files import plan_columns, plan_path, write_plan
from firstmover.advice.results import Advice, Estimate, Fit, Inspection, Prediction, Solution

__all__ = [
    "Advice",
    "Analysis",
    "Estimate",
    "Fit",
    "Inspection",
    "Prediction",
    "Solution",
    "advise",
    "check_cap",
    "check_playable",
    "check_policy",
    "fit",
    "inspect",
    "plan_columns",
    "plan_path",
    "predict",
    "solve",
    "write_plan",
]
