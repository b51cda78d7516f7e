"""A plan as a flat table, for a spreadsheet or for the system that sets the prices."""

import csv
import datetime
import io
import math
import os
from pathlib import Path
from typing import Any

from firstmover.advice.results import Advice, PlanRow
from firstmover.errors import ArgumentError
from firstmover.game import Spec
from firstmover.logs.tables.spelling import csv_text
from firstmover.results import exactly

Columns = dict[str, list[Any]]


def plan_columns(spec: Spec, advice: Advice) -> Columns:
    """None is an empty cell. Dates are dates, and labels are text."""
    rows = advice.plan or ()
    columns: Columns = {}
    for name, kind in zip(spec.context.names, spec.context.kinds, strict=True):
        cells = [row.context.get(name) for row in rows]
        if kind == "date":
            cells = [cell and datetime.date.fromisoformat(cell[:10]) for cell in cells]
        columns[name] = cells
    columns |= {
        name: [row.action and row.action[name] for row in rows] for name in spec.actions.names
    }
    # A game's own name wins over ours.
    columns["plan.kind" if "kind" in columns or "kind" in spec.responses.names else "kind"] = [
        row.kind for row in rows
    ]
    for name in spec.actions.names:
        columns[f"best.{name}"] = [row.best and row.best.action[name] for row in rows]
    for part in ("estimate", "low", "high"):
        columns[f"gain.{part}"] = [row.gain and getattr(row.gain, part) for row in rows]
    for name in spec.options or spec.responses.names:
        for part in ("mean", "low", "high"):
            columns[f"forecast.{name}.{part}"] = [_forecast(row, name, part) for row in rows]
    return columns


def plan_path(out: Any, *inputs: Any) -> Path:
    """Check where a plan is to go, before making it. It must replace none of `inputs`."""
    if not isinstance(out, str | os.PathLike):
        raise ArgumentError(f"--out takes the path of a file, not a {type(out).__name__}.")
    path = Path(out)
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise _refusal(path, "its name must end in .csv or .xlsx")
    try:
        if path.is_dir() or not path.parent.is_dir():
            raise _refusal(
                path, "it is a folder" if path.is_dir() else f"there is no folder {path.parent}"
            )
        for source in inputs:
            if (
                isinstance(source, str | os.PathLike)
                and path.exists()
                and Path(source).exists()
                and path.samefile(source)
            ):
                raise _refusal(path, "that would replace a file that the plan is made from")
    except OSError as error:
        raise _refusal(path, error.strerror or str(error)) from None
    return path


def write_plan(out: Any, columns: Columns) -> None:
    path, rows = plan_path(out), [list(columns), *zip(*columns.values(), strict=True)]
    content = _workbook(rows) if path.suffix.lower() == ".xlsx" else _delimited(rows)
    try:
        path.write_bytes(content)
    except OSError as error:
        raise _refusal(path, f"{error.strerror}; close it if it is open") from None


def _forecast(row: PlanRow, name: str, part: str) -> float | None:
    value = getattr(row.forecast[name], part) if row.forecast else math.nan
    return value if math.isfinite(value) else None


def _delimited(rows: list[Any]) -> bytes:
    def cell(value: Any) -> str:
        if isinstance(value, str):
            return csv_text(value)
        return "" if value is None else exactly(value) if isinstance(value, float) else str(value)

    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([map(cell, row) for row in rows])
    # Without the mark, Excel reads accents as another alphabet's.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", "replace")


def _workbook(rows: list[Any]) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    sheet = book.create_sheet("plan")
    sheet.freeze_panes = "A2"
    for index, column in enumerate(zip(*rows[:200], strict=True), start=1):
        widest = max(len(cell) if isinstance(cell, str) else 10 for cell in column)
        sheet.column_dimensions[get_column_letter(index)].width = min(widest, 40) + 2

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
        # A label that starts with "=" is still a label.
        text.data_type = "s"
        return text

    for row in rows:
        sheet.append([cell(value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _refusal(path: Path, reason: str) -> ArgumentError:
    return ArgumentError(f"Cannot write the plan to {path}: {reason}. Choose another name.")
