"""One date or time, however it is written. A date is a number of days since 1970-01-01."""

import math
import re
from datetime import date, datetime, time
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from firstmover.game.calendar.words import ZONES, is_filler, month_number, unaccented

ORDERS = ("dmy", "mdy", "ymd")
_EPOCH = date(1970, 1, 1).toordinal()
#: The day that a spreadsheet calls 0.
_SERIAL_ZERO = -25569
_ZONE = rf"(?P<zone>{'|'.join(sorted(ZONES, key=len, reverse=True))})"
_OFFSET = r"(?P<sign>[+-])(?P<zone_hour>\d\d?):?(?P<zone_minute>\d\d)?"
_AFTER = rf"\s*(?P<half>[ap]\.? ?m\b\.?)?\s*(?:{_ZONE}(?![a-z]))?\s*(?:{_OFFSET}(?![\d/.-]))?"
_CLOCKS = (
    r"(?:(?<![\d:])|(?<=\d{4}:))(?P<hour>\d\d?)[:h](?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?",
    r"(?<=\d{8}[t_ ])(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d(?:\.\d+)?)?",
    r"(?<=\d\d[t ])(?P<hour>\d\d?)\.(?P<minute>\d\d)(?:\.(?P<second>\d\d))?(?![\d.])",
    r"(?<![\d:])(?P<hour>\d\d?)(?P<minute>)(?P<second>)(?=\s*[ap]\.?m\b)",
)
_WEEK, _QUARTER = r"(?:w|wk|week|kw|cw|woche|s|sem|semaine|semana)", r"(?:q|qtr|quarter|t)"
_YEAR, _GAP = r"(?:fy)?(?P<year>(?:19|20)\d\d)", r"[\s,./_-]*"
_PERIOD = rf"(?:(?P<week>{_WEEK})|(?P<quarter>{_QUARTER})|m){_GAP}(?P<number>\d\d?)"


class Written(NamedTuple):
    """What a cell says. Without a year or a date it can still order the rounds of a log."""

    #: The day under each of `ORDERS`; None where it gives no date.
    days: tuple[int | None, ...]
    #: The time of day, and how far its zone is ahead of UTC, both in days.
    clock: float = 0.0
    offset: float = 0.0
    #: "day"; "period" for a week, month or quarter; "yearless"; or "clock" for a time alone.
    form: str = "day"


def calendar_day(value: Any, order: str | None = None) -> float:
    """The calendar day of one value. A ValueError says why it has none."""
    found = written(value) or numbered(value)
    if found and found.form in ("day", "period"):
        days = {found.days[ORDERS.index(order)]} if order else set(found.days[:2])
        days = days - {None} or set(found.days) - {None}
        if len(days) > 1:
            either = " or ".join(iso(day) for day in sorted(day or 0 for day in days))
            raise ValueError(f"{value!r:.60} could be {either}. Write it in that form.")
        if (day := days.pop()) is not None:
            return float(day)
    raise ValueError(f"{value!r:.60} is not a date. Write it as in 2026-01-31.")


def iso(days: float) -> str:
    """As 2026-01-31, with the time of day if there is one."""
    text = str(np.datetime64(round(days * 86400), "s")).replace("T", " ")
    return text.removesuffix(":00").removesuffix(" 00:00")


def written(value: Any) -> Written | None:
    """None for whatever is no date or time, and for a bare number."""
    if isinstance(value, str):
        return _text(unaccented(value).strip()) if len(value) < 100 else None
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]").item()
    if hasattr(value, "start_time"):  # A period of pandas.
        value = value.start_time
    if value is None or not isinstance(value, date | time) or value != value:
        return None
    clock = offset = 0.0
    if isinstance(value, datetime | time):
        clock = (value.hour * 3600 + value.minute * 60 + value.second) / 86400
        clock += value.microsecond / 86400e6
        offset = ahead.total_seconds() / 86400 if (ahead := value.utcoffset()) else 0.0
    if isinstance(value, time):
        return Written((0, 0, 0), clock, offset, "clock")
    return Written((value.toordinal() - _EPOCH,) * 3, clock, offset)


def numbered(value: Any) -> Written | None:
    """A number that must be a date: 20260131, 202601, a spreadsheet's serial, or Unix time."""
    try:
        number = float(value.replace(",", ".") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return None
    if not 0 < number < 1e19:
        return None
    digits = f"{number:.0f}" if number.is_integer() else ""
    if len(digits) in (7, 8):
        last = digits.zfill(8)
        day = _day(int(last[:4]), int(last[4:6]), int(last[6:])) if last[0] in "12" else None
        if day is not None:
            return Written((day,) * 3)
        return _text(f"{last[:2]}/{last[2:4]}/{last[4:]}") if last[4:6] in ("19", "20") else None
    if len(digits) == 6 and digits[:2] in ("19", "20"):
        return _text(f"{digits[:4]}-{digits[4:]}")
    if 25569 <= number < 73051:
        days = number + _SERIAL_ZERO
    else:
        scales = [scale for scale in (1, 1e3, 1e6, 1e9) if 3e8 <= number / scale < 4.1e9]
        if not scales:
            return None
        days = number / scales[0] / 86400
    return Written((math.floor(days),) * 3, days % 1)


def _text(text: str) -> Written | None:
    text = re.sub(r"\s*[\[(][^\d\])]*[\])]", " ", text) if text[-1:] in "])" else text
    text = text.replace("–", "-").replace("‐", "-").replace("−", "-")
    if len(text) <= 10 and (whole := _date(text)):
        return whole
    clock = next(filter(None, (re.search(each + _AFTER, text) for each in _CLOCKS)), None)
    if clock is None:
        return _date(text)
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    if hour > (12 if clock["half"] else 24) or minute > 59:
        return None
    if clock["half"]:
        hour = hour % 12 + 12 * clock["half"].startswith("p")
    seconds = hour * 3600 + minute * 60 + float((clock["second"] or "0").replace(",", "."))
    hours = ZONES.get(clock["zone"], 0)
    if clock["sign"]:
        hours = int(clock["zone_hour"]) + int(clock["zone_minute"] or 0) / 60
        hours = -hours if clock["sign"] == "-" else hours
    rest = f"{text[: clock.start()]} {text[clock.end() :]}".strip()
    found = Written((0, 0, 0), form="clock") if rest in ("", "uhr") else _date(rest.rstrip("t_"))
    if found is None and re.fullmatch(r"\d{8}[t_]?", rest):
        found = numbered(rest[:8])
    return found and Written(found.days, seconds / 86400, hours / 24, found.form)


@lru_cache(maxsize=4096)
def _date(text: str) -> Written | None:
    if period := _period(text):
        return period
    numbers, words = re.findall(r"[0-9]+", text), re.findall(r"[^\W\d_]+", text)
    months = [month for word in words if (month := month_number(word))]
    if not all(is_filler(word) or month_number(word) for word in words) or len(numbers) > 3:
        return None
    if any(len(number) not in (1, 2, 4) for number in numbers):
        return None
    # In "mar. 3 févr." the first is a Tuesday.
    if len(numbers) == 3:
        return _numeric(numbers, "年" in text or "년" in text) if months in ([], [3]) else None
    if months:
        return _named(months[-1], numbers, text) if months[:-1] in ([], [3]) else None
    if len(numbers) != 2 or re.fullmatch(r"[+-]?\d+[.,]\d+", text) or set(words) - {"年", "月"}:
        return None
    short, year = sorted(numbers, key=len)
    if len(year) == 4:
        return _checked((_day(int(year), int(short), 1),) * 3, "period")
    first, second = map(int, numbers)
    days = _day(2000, second, first), _day(2000, first, second), _day(2000, first, second)
    return _checked(days, "yearless") if "/" in text or text.endswith(".") else None


def _period(text: str) -> Written | None:
    match = re.fullmatch(rf"{_YEAR}{_GAP}{_PERIOD}(?:-(?P<day>[1-7]))?", text)
    if not (match := match or re.fullmatch(rf"{_PERIOD}[\s,./_-]+{_YEAR}(?P<day>)", text)):
        return None
    year, number = int(match["year"]), int(match["number"])
    if not match["week"]:
        month = 3 * number - 2 if match["quarter"] else number
        return _checked((_day(year, month, 1),) * 3, "period")
    monday = date.fromisocalendar(year, 1, int(match["day"] or 1)).toordinal() - _EPOCH
    # A shop's calendar can have a week 53 where ISO's has none. It must stay before week 1.
    is_extra = number == 53 and date(year, 12, 28).isocalendar().week == 52
    days = (monday + 7 * (number - 1) - is_extra,) * 3
    return Written(days, form="day" if match["day"] else "period") if number <= 53 else None


def _numeric(numbers: list[str], year_first: bool) -> Written | None:
    first, second, third = map(int, numbers)
    if len(numbers[0]) == 4 or year_first:
        return _checked((_day(_year(numbers[0]), second, third),) * 3)
    year = _year(numbers[2])
    padded = list(map(len, numbers)) == [2, 2, 2]
    last = _day(_year(numbers[0]), second, third) if padded else None
    return _checked((_day(year, second, first), _day(year, first, second), last))


def _named(month: int, numbers: list[str], text: str) -> Written | None:
    if len(numbers) == 2:
        day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
        return _checked((_day(_year(year), month, int(day)),) * 3)
    if numbers and (len(numbers[0]) == 4 or int(numbers[0]) > 31 or re.search(r"['’]\d", text)):
        return _checked((_day(_year(numbers[0]), month, 1),) * 3, "period")
    return _checked((_day(2000, month, int(numbers[0]) if numbers else 1),) * 3, "yearless")


def _year(digits: str) -> int:
    if len(digits) == 2:
        return int(digits) + (1900 if int(digits) >= 69 else 2000)
    return int(digits)


def _day(year: int, month: int, day: int) -> int | None:
    try:
        return date(year, month, day).toordinal() - _EPOCH if 1600 <= year < 2400 else None
    except ValueError:
        return None


def _checked(days: tuple[int | None, ...], form: str = "day") -> Written | None:
    return Written(days, form=form) if any(day is not None for day in days) else None
