"""The roles that an export's columns were found to have, and the state of that search."""

import shlex
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from firstmover.drafting.contents import Contents, agreement
from firstmover.drafting.headers import compact, mentions, roles_of
from firstmover.drafting.systems import system_of
from firstmover.errors import LogError
from firstmover.logs.tables.columns import Codes, Column
from firstmover.logs.tables.keys import group_numbers
from firstmover.logs.tables.spelling import quoted

#: As a header in --column, this says that the export has no such column.
NONE = "none"
_FLAGS = {"date": "--column week=", "revenue": "--revenue ", "cost": "--cost "}
NOUNS = {
    "date": "the date of the sale",
    "units": "the quantity sold",
    "price": "the price",
    "revenue": "the takings",
    "unit_cost": "the cost",
    "store": "the store",
    "product": "the product",
}


def flag(role: str, header: str = "HEADER") -> str:
    """Write the flag that gives a role to a column."""
    name, _, start = _FLAGS.get(role, f"--column {role}=").partition(" ")
    return f"{name} {start}{shlex.quote(header.strip())}"


@dataclass
class Found:
    """The columns by role. Of `price` and `revenue` there is one, as of `unit_cost` and `cost`."""

    roles: dict[str, Column] = field(default_factory=dict)
    promotions: list[Column] = field(default_factory=list)
    #: Columns that are named as promotions, but hold more than numbers from 0 to 1.
    unread: list[Column] = field(default_factory=list)
    statuses: list[Column] = field(default_factory=list)
    system: str | None = None
    #: The roles that a flag gave; and those that only the contents suggest.
    given: set[str] = field(default_factory=set)
    guessed: list[str] = field(default_factory=list)
    #: Whether only the first line of an order has its status, store or date.
    needs_order: bool = False


class Search:
    """The columns that have no role yet, and the ways to pick among them."""

    def __init__(self, contents: Contents) -> None:
        self.contents, self.table = contents, contents.table
        self.columns = [x for x in self.table.columns if x.header.strip() and contents.sample(x)]
        self.system = system_of([column.header for column in self.table.columns])
        self.found = Found(system=self.system and self.system.name)
        self.roles = self.found.roles

    def give(self, role: str, find: Callable[[], Column | None]) -> None:
        if role not in self.found.given and (column := find()):
            self.roles[role] = column

    def has(self, role: str) -> bool:
        return role in self.roles or (role == "price" and "revenue" in self.roles)

    def spare(self) -> list[Column]:
        return [column for column in self.columns if column not in self.roles.values()]

    def named(self, role: str, loosely: bool = False) -> list[Column]:
        """List the spare columns whose headers name a role, or else perhaps mention it."""
        spare = self.spare()
        if self.is_fixed(role) and self.system:
            known = [x for h in self.system.headers(role) for x in spare if compact(x.header) == h]
            return known[:1]
        named = [column for column in spare if role in roles_of(column.header)]
        if named or not loosely:
            return named
        return [x for x in spare if mentions(x.header, role) and not roles_of(x.header)]

    def is_fixed(self, role: str) -> bool:
        return bool(self.system and role in self.system.roles)

    def numeric(self, role: str, loosely: bool = False) -> list[Column]:
        return [x for x in self.named(role, loosely) if self.contents.holds_numbers(x)]

    def only(self, role: str, columns: Sequence[Column]) -> Column | None:
        """Return the one column of numbers that these are, which may be there twice."""
        numbers = self.contents.numbers_if_any
        others = [x for x in columns[1:] if agreement(numbers(x), numbers(columns[0])) < 0.995]
        if others:
            raise self.unclear(role, [columns[0], *others])
        return columns[0] if columns else None

    def products(self) -> Codes:
        keys = [self.contents.labels(self.roles[x])[0] + 1 for x in ("product",) if x in self.roles]
        return group_numbers(keys, self.table.rows)

    def guess(self, role: str, column: Column) -> None:
        self.roles[role] = column
        self.found.guessed.append(role)

    def unclear(self, role: str, columns: Sequence[Column]) -> LogError:
        headers = [column.header.strip() for column in columns[:4]]
        return self.table.error(
            f"{' and '.join(map(quoted, headers))} could each be {NOUNS.get(role, 'the cost')}, "
            f"and they differ. Say which with {' or '.join(flag(role, x) for x in headers)}."
        )

    def listed(self) -> str:
        headers = [quoted(x.header.strip()) for x in self.table.columns if x.header.strip()]
        return (
            f"The columns are {', '.join(headers[:20]) or 'unnamed'}{', …' * (len(headers) > 20)}."
        )
