"""A plan as a flat table, for a spreadsheet or for the system that sets the prices."""

import csv
import datetime
import io
import math
import os
import re
import secrets
import shutil
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from firstmover.advice.results import Advice, PlanRow, Predicted, Prediction
from firstmover.errors import ArgumentError, FirstmoverError
from firstmover.game import Spec
from firstmover.logs.formats.plans import forecast_names
from firstmover.logs.formats.sources import open_table
from firstmover.logs.tables.spelling import csv_text, fold, quoted
from firstmover.logs.tables.table import Vocabulary, is_blank
from firstmover.results import exactly

Columns = dict[str, list[Any]]
#: Tells whether every answer in a file is on record.
Recorded = Callable[[Path], bool]
_TRIALS = {"trial", "trial_id"}
#: What XML cannot hold.
_UNWRITABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def plan_columns(spec: Spec, advice: Advice) -> Columns:
    """Return a plan's table. None is an empty cell, dates are dates, and labels are text."""
    rows = advice.plan or ()
    columns = _settings(spec, rows)
    columns[_ours(spec, "kind")] = [row.kind for row in rows]
    for name in spec.actions.names:
        columns[f"best.{name}"] = [row.best and row.best.action[name] for row in rows]
    for part in ("estimate", "low", "high"):
        columns[f"gain.{part}"] = [row.gain and getattr(row.gain, part) for row in rows]
    set_by = {_ours(spec, "set_by"): [row.action and "firstmover" for row in rows]}
    return columns | _forecasts(spec, rows) | set_by


def prediction_columns(spec: Spec, prediction: Prediction) -> Columns:
    costs = {_ours(spec, "expected_cost"): [row.expected_cost for row in prediction.rows]}
    return _settings(spec, prediction.rows) | costs | _forecasts(spec, prediction.rows)


def _ours(spec: Spec, name: str) -> str:
    """A game's own name wins over ours."""
    return f"plan.{name}" if name in (*spec.setting_names, *spec.responses.names) else name


def _settings(spec: Spec, rows: Sequence[PlanRow | Predicted]) -> Columns:
    columns: Columns = {}
    for name, kind in zip(spec.context.names, spec.context.kinds, strict=True):
        cells = [row.context.get(name) for row in rows]
        if kind == "date":
            cells = [cell and datetime.date.fromisoformat(cell[:10]) for cell in cells]
        columns[name] = cells
    return columns | {x: [row.action and row.action[x] for row in rows] for x in spec.actions.names}


def _forecasts(spec: Spec, rows: Sequence[PlanRow | Predicted]) -> Columns:
    return {
        f"forecast.{name}.{part}": [_forecast(row, name, part) for row in rows]
        for name in spec.options or spec.responses.names
        for part in ("mean", "low", "high")
    }


def plan_path(out: Any, *inputs: Any, recorded: Recorded | None = None) -> Path:
    """Check where a plan is to go, before making it.

    It may replace an earlier plan, but none of `inputs`, no other table, and no answer unless
    `recorded` says that the file's answers are safe elsewhere.
    """
    return _checked(out, inputs, recorded, ())


def write_plan(out: Any, columns: Columns) -> None:
    """Write a plan, so that the file is there whole or not at all."""
    draft = Draft(out, columns)
    try:
        draft.publish()
    finally:
        draft.discard()


def plan_bytes(columns: Columns, suffix: str) -> bytes:
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return _workbook(rows) if suffix.lower() == ".xlsx" else _delimited(rows)


class Draft:
    """A plan that is written beside its file, and takes that file's name when it is published."""

    def __init__(self, out: Any, columns: Columns, recorded: Recorded | None = None) -> None:
        self.out = _checked(out, (), recorded, columns)
        content = plan_bytes(columns, self.out.suffix)
        self._target = self.out.resolve()
        self.path = self._target.with_name(f".{secrets.token_hex(8)}.plan")
        try:
            with self.path.open("xb") as file:
                file.write(content)
                os.fsync(file.fileno())
            if self._target.is_file():
                # A spreadsheet that has the file open locks it, and then the name cannot be taken.
                self._target.open("r+b").close()
                shutil.copymode(self._target, self.path)
        except OSError as error:
            self.discard()
            raise _locked(self.out, error) from None

    def publish(self) -> None:
        try:
            self.path.replace(self._target)
        except OSError as error:
            raise _locked(self.out, error) from None

    def discard(self) -> None:
        with suppress(OSError):
            self.path.unlink()


def _checked(
    out: Any, inputs: Sequence[Any], recorded: Recorded | None, headers: Collection[str]
) -> Path:
    if not isinstance(out, str | os.PathLike):
        raise ArgumentError(f"--out takes the path of a file, not a {type(out).__name__}.")
    path = Path(out)
    if path.suffix.lower() not in (".csv", ".xlsx"):
        raise _refusal(path, "its name must end in .csv or .xlsx")
    try:
        if not path.parent.is_dir():
            raise _refusal(path, f"there is no folder {path.parent}")
        if not path.exists():
            return path
        if not path.is_file():
            raise _refusal(path, "it is a folder" if path.is_dir() else "it is no ordinary file")
        for source in inputs:
            is_path = isinstance(source, str | os.PathLike) and Path(source).exists()
            if is_path and path.samefile(source):
                raise _refusal(path, "that would replace a file that the plan is made from")
        if loss := _loss(path, recorded, headers):
            raise _refusal(path, loss)
    except OSError as error:
        raise _refusal(path, error.strerror or str(error)) from None
    return path


def _loss(path: Path, recorded: Recorded | None, headers: Collection[str]) -> str | None:
    """Say what would be lost if a plan with these `headers` replaced the file."""
    try:
        table = open_table(path, Vocabulary(["kind", "gain.estimate"]), "the file")
    except FirstmoverError:
        return "it would replace a file that is not a plan"
    # pandas saves its index as a first column without a name.
    columns = [x for at, x in enumerate(table.columns) if at or x.header.strip()]
    filled = [column.header for column in columns if not is_blank(column.distinct[1])]
    if not (answers := forecast_names(table)):
        is_one_line = path.stat().st_size < 1000 and len(path.read_bytes().splitlines()) < 2
        is_empty = is_one_line or not (table.columns or table.sheets)
        return None if is_empty else "it would replace a table that is not a plan"
    if table.sheets:
        return f"its sheet {quoted(table.sheets[0])} would be lost"
    if any(notice.code == "hidden_rows" for notice in table.warnings):
        return "it has hidden rows, which may hold answers"
    old, told = {fold(x.header) for x in table.columns}, set(map(fold, ("choice", *answers)))
    new = set(map(fold, headers)) - told - _TRIALS
    # A plan of another game has other columns, and nobody typed those.
    if new and new <= old:
        for header in filled:
            if fold(header) not in new | told | _TRIALS:
                return f"what was typed in its column {quoted(header)} would be lost"
    typed = [header for header in filled if fold(header) in told]
    if typed and not (recorded and recorded(path)):
        return f"the answers in its column {quoted(typed[0])} would be lost"
    return None


def _forecast(row: PlanRow | Predicted, name: str, part: str) -> float | None:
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
        # The format has its own escape for these, which the reader undoes.
        text = WriteOnlyCell(sheet, _UNWRITABLE.sub(lambda x: f"_x{ord(x[0]):04X}_", value))
        # A label that starts with "=" is still a label.
        text.data_type = "s"
        return text

    for row in rows:
        sheet.append([cell(value) for value in row])
    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _locked(path: Path, error: OSError) -> ArgumentError:
    return _refusal(path, f"{error.strerror}; close it if it is open")


def _refusal(path: Path, reason: str) -> ArgumentError:
    return ArgumentError(f"Cannot write the plan to {path}: {reason}. Choose another name.")
