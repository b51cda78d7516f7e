"""Whether a table has a row for each option, and what its columns then stand for."""

from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from firstmover.game import Spec
from firstmover.logs.cells.headers import Headers
from firstmover.logs.cells.labels import OptionNames, groups
from firstmover.logs.tables.columns import Column
from firstmover.logs.tables.numerals import is_missing, numeral
from firstmover.logs.tables.spelling import fold

#: The usual headers, the most telling first: beside `chid`, `id` is the person who chose.
ROLES = {
    "id": (
        "chid", "choice_id", "obs_id", "obsid", "custom_id", "situation", "case", "obs",
        "observation", "id", "ids", "individual",
    ),
    "alt": ("alt", "alts", "alternative", "alt_id", "option"),
    "chosen": ("chosen", "choice", "selected"),
    "avail": ("avail", "available", "availability", "av"),
}  # fmt: skip
_SAMPLE = 20
_POSITIONS: WeakKeyDictionary[Spec, dict[str, int]] = WeakKeyDictionary()


class Roles(NamedTuple):
    id: Column
    alt: Column
    #: None if a column `count` says how many took each option.
    chosen: Column | None
    #: Whether `chosen` repeats the chosen option's name in every row, in place of 1 and 0.
    names_the_choice: bool
    #: 0 in a row whose option was not on offer.
    avail: Column | None


def find_roles(spec: Spec, headers: Headers) -> Roles | None:
    """None for a table in the usual layout."""
    names = OptionNames(spec.options, headers.table.is_file)

    def role(name: str) -> Column | None:
        if name in headers.mapping and name not in spec.setting_names:
            return headers.find(name)
        # A column that --column gives to something else has no usual role, but may be the id.
        taken = {fold(header) for header in headers.mapping.values() if name != "id"}
        usual = (x for x in ROLES[name] if x not in spec.setting_names and x not in taken)
        return next(filter(None, map(headers.called, usual)), None)

    def holds_options(column: Column) -> bool:
        cells = [cell for cell in column.head(_SAMPLE) if not is_missing(cell)]
        return sum(names.index(cell) >= 0 for cell in cells) > len(cells) / 2

    def holds_marks(column: Column) -> bool:
        cells = [cell for cell in column.head(_SAMPLE) if not is_missing(cell)]
        return sum(numeral(cell).point in (0, 1) for cell in cells) > len(cells) / 2

    told = "alt" in headers.mapping and "alt" not in spec.setting_names
    alt = role("alt")
    chosen = headers.find("choice") if "choice" in headers.mapping else role("chosen")
    if not told:
        if alt is None and chosen and not holds_options(chosen) and holds_marks(chosen):
            spare = (c for c in headers.table.columns if c is not chosen and not holds_marks(c))
            alt = next(filter(holds_options, spare), None)
        if alt is None or not holds_options(alt) or not (chosen or headers.find("count")):
            return None
    assert alt is not None
    id_column = role("id") or (None if chosen else headers.find("round"))
    marked = chosen is not None and holds_marks(chosen)
    # This is also how the usual layout looks with one more column, so the rows must prove it.
    doubtful = not told and chosen and holds_options(chosen)
    if doubtful and (id_column is None or not _one_row_each(id_column, names.codes(alt))):
        return None
    if id_column is None:
        raise headers.absent(
            "id", "to tell the choice situations apart in a log with a row per option"
        )
    if chosen is None and headers.find("count") is None:
        raise headers.absent("chosen", "to mark the chosen row in a log with a row per option")
    if chosen and marked and holds_options(chosen):
        # With options called 0 and 1, a name is the same in all rows of a situation; a mark is not.
        marked = not _is_constant(id_column, names.codes(chosen))
    names_the_choice = bool(chosen and not marked and holds_options(chosen))
    return Roles(id_column, alt, chosen, names_the_choice, role("avail"))


def stems(spec: Spec, element: int) -> Iterator[tuple[str, int]]:
    """A name's readings as a column and an option: `price_dannon`, `dannon_price`, `price_2`."""
    name = spec.setting_names[element]
    stem, _, position = name.rpartition("_")
    by_option = len(spec.options) in (spec.actions.sizes.get(stem), spec.context.sizes.get(stem))
    if by_option and position.isdecimal() and 0 < int(position) <= len(spec.options):
        yield stem, int(position) - 1
    else:
        yield from _split(spec, name)


def origin(spec: Spec, element: int, headers: Headers) -> tuple[Column | None, int | None]:
    """The column that holds an element, and the option in whose row; None for any row."""
    name = spec.setting_names[element]
    readings = list(stems(spec, element))
    if name in headers.mapping:
        header = headers.mapping[name]
        if column := headers.called(header, prefer_exact=True):
            return column, readings[0][1] if readings else None
        for stem, option in _split(spec, header):
            if column := headers.called(stem):
                return column, option
    if column := headers.find(name):
        return column, None
    for stem, option in readings:
        if column := headers.find(stem):
            return column, option
    return None, readings[0][1] if readings else None


def _split(spec: Spec, name: str) -> Iterator[tuple[str, int]]:
    options = _positions(spec)
    cuts = [at for at, letter in enumerate(name) if letter == "_"]
    parts = [(name[:at], name[at + 1 :]) for at in cuts]
    for stem, option in parts + [(after, before) for before, after in reversed(parts)]:
        if stem and fold(option) in options:
            yield stem, options[fold(option)]
    for stem, option in parts[-1:]:
        is_position = option.isdecimal() and 0 < int(option) <= len(options)
        if is_position and stem not in _vectors(spec) and not any(map(str.isdecimal, options)):
            yield stem, int(option) - 1


def _vectors(spec: Spec) -> set[str]:
    return {name for kind in (spec.actions, spec.context) for name, n in kind.sizes.items() if n}


def _positions(spec: Spec) -> dict[str, int]:
    if spec not in _POSITIONS:
        _POSITIONS[spec] = {fold(option): index for index, option in enumerate(spec.options)}
    return _POSITIONS[spec]


def _one_row_each(id_column: Column, alts: np.ndarray) -> bool:
    """Whether situations have several rows, and never two for one option."""
    ids = groups(id_column)[0]
    known = (ids >= 0) & (alts >= 0)
    pairs = np.unique(np.stack([ids[known], alts[known]]), axis=1)
    return pairs.shape[1] >= 0.99 * known.sum() and known.sum() >= 1.5 * len(np.unique(ids[known]))


def _is_constant(id_column: Column, codes: np.ndarray) -> bool:
    ids = groups(id_column)[0]
    return np.unique(np.stack([ids, codes]), axis=1).shape[1] == len(np.unique(ids))
