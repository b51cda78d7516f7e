"""How to know a plan's file, and a study's export, from any other table."""

import re

from firstmover.logs.tables.spelling import fold
from firstmover.logs.tables.table import Table


def forecast_names(table: Table) -> list[str]:
    """List the options or responses that a plan forecasts. Any other table has none."""
    found = (re.fullmatch(r"(?s)forecast\.(.+)\.mean", x.header.strip()) for x in table.columns)
    return [match[1] for match in found if match]


def is_own(table: Table) -> bool:
    """Tell whether firstmover wrote this table, which then has the game's own names and rounds."""
    headers = [fold(column.header) for column in table.columns]
    return bool(forecast_names(table)) or (headers[:2] == ["trial", "round"] and "count" in headers)
