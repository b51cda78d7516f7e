"""The text of a drafted game."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from firstmover.drafting.contents import within
from firstmover.drafting.endings import Grid
from firstmover.drafting.sales import Sales
from firstmover.drafting.settings import Settings
from firstmover.drafting.terms import Parameter, Term
from firstmover.game.document import to_toml

_WIDTH = 100
_VOLUME = "sum(expected(units), per = round) >= 0.98 * sum(kept(units), per = round)"
_LOG_COMMENTS = {
    "revenue": "the price is this over the units",
    "cost": "unit_cost is this over the units",
    "per": "lines are summed over this period",
    "prices": "that of an ordinary order, because large ones pay less",
    "zeros": 'a period with no line: "fill" or "infer" for no demand, "ignore" for not on sale',
    "returns": '"drop" leaves them out, and "net" takes them off the sales',
    "order": "only an order's first line has its status",
    "min_rounds": "what sold in fewer is not priced",
    "past": '"observed": whoever set these prices may have known more than the export shows',
    "exclude": "lines that are no sale of a product",
}


@dataclass(frozen=True)
class Outline:
    """All that is settled of a game, but for its optional terms."""

    title: str
    money: str
    settings: Settings
    sales: Sales
    grid: Grid
    #: The share of the usual price that is not cost, if the export has no costs.
    margin: float | None
    move: float

    def text(self, terms: Sequence[Term], notes: Sequence[str] = (), reads: bool = True) -> str:
        """Write the game. Unless it `reads` the export, it reads the rows of `Sales.frame`."""
        period = self.settings.period
        labels = self.settings.labels
        row = f"{'shelf' if len(labels) > 1 else labels[0]}-{period}" if labels else period
        words = {"money": self.money, "follower": row, "round": period}
        parts = [
            [*_comments(notes), *_lines(("name", self.title, ""))],
            ["[words]", *_lines(*((key, x, "") for key, x in words.items() if x))],
            self._log() if reads else [],
            self._context(),
            self._terms(terms),
            self._parameters(terms),
            self._leader(),
            self._follower(terms),
        ]
        blocks = ("\n".join(part) for part in parts)
        return "\n\n".join(filter(None, blocks)) + "\n"

    def _log(self) -> Iterator[str]:
        yield "# How the export is read, and next week's too."
        yield "[log]"
        table = self.settings.log | {"past": self.settings.log.get("past", "observed")}
        yield from _lines(*((key, x, _LOG_COMMENTS.get(key, "")) for key, x in table.items()))

    def _context(self) -> Iterator[str]:
        settings = self.settings
        lines: list[tuple[str, Any, str]] = [(x, {"kind": "category"}, "") for x in settings.labels]
        lines += [(settings.period, {"kind": "date"}, "")] * settings.dated
        for name in ["unit_cost"] * settings.has_cost + ["stock"] * settings.has_stock:
            values = self.sales.columns[name][np.argsort(self.sales.log.rounds, kind="stable")]
            if settings.labels or np.isnan(values).all():
                lines.append((name, {}, "in a price list, as in the latest row"))
            else:
                # One price is no price list, and would not look the value up.
                latest = float(f"{values[~np.isnan(values)][-1]:.10g}")
                lines.append((name, {"default": latest}, "the latest; change it with --context"))
        lines += [
            (x, {"default": 0}, "0 in a price list, unless you say otherwise")
            for x in settings.promotions
        ]
        if lines:
            yield "[context]"
            yield from _lines(*lines)

    def _terms(self, terms: Sequence[Term]) -> Iterator[str]:
        lines = [("x", "log(price) - usual(log(price))", "how far the price is from its mean")]
        if self.margin is not None:
            comment = f"a margin of {100 * self.margin:g}%; true costs, as a column, are better"
            lines.append(("unit_cost", f"{1 - self.margin:.6g} * usual(price)", comment))
        lines += [line for term in terms for line in term.needs]
        yield "[terms]"
        yield from _lines(*lines, ("revenue", "price * units", ""))

    def _parameters(self, terms: Sequence[Term]) -> Iterator[str]:
        sales, labels = self.sales, self.settings.labels
        means = np.bincount(sales.series, sales.units) / np.bincount(sales.series)
        logs = np.log(means[means > 0])
        base: dict[str, Any] = {"start": _short(logs.mean()), "sd": max(2, round(2 * logs.std()))}
        base |= {"by": labels if len(labels) > 1 else labels[0]} if labels else {}
        own: dict[str, Any] = {"start": self._elasticity(), "sd": 1.5}
        comment = "% change in units for 1% on the price"
        for name in [name for name in labels if sales.count(name) > 1][-1:]:
            # A few changes of price would only share out their chance effects among the levels.
            if sales.has_moved:
                own["by"] = name
            else:
                comment += f'; add by = "{name}" once prices have moved'
        spread = _short(self._dispersion(means))
        parameters = [
            Parameter("base", base, "the log of units at the usual price"),
            Parameter("own", own, comment),
            *(parameter for term in terms for parameter in term.parameters),
            Parameter(
                "dispersion",
                {"start": spread, "sd": _short(max(0.2, 2 * spread)), "min": 0},
                "how much sales vary by chance",
            ),
        ]
        yield "# What is unknown: `start` is a first guess, and `sd` how far off it may be."
        if labels:
            yield "# With `by`, each level has its own value, and borrows from the others."
        yield "[parameters]"
        yield from _lines(*parameters)

    def _elasticity(self) -> float:
        """Guess the elasticity at which today's prices are the best: minus one over the margin.

        Then no gain is promised that the export did not show. Where it can show one, the guess is
        no steeper than -2.5: a thin margin is often a shop's policy, and no sign of demand.
        """
        sales, margin = self.sales, self.margin
        if margin is None:
            margin = float(np.nanmedian(1 - sales.columns["unit_cost"] / sales.prices))
        return round(-1 / max(margin, 0.4 if sales.has_moved else 0.1), 2)

    def _dispersion(self, means: np.ndarray) -> float:
        """Guess the dispersion from the moments of each series."""
        sales = self.sales
        squares, mu = within(sales.units, sales.series) ** 2, means[sales.series]
        squares, mu = squares[mu > 0], mu[mu > 0]
        if self._is_counted():
            logs = within(np.log(sales.units + 0.5), sales.series)
            return float(np.clip((logs.var() - np.mean(1 / (mu + 1))) / 2, 0.05, 2))
        return float(max(np.mean(squares / mu**1.5) / 2, 1e-3 * np.sqrt(mu.mean())))

    def _is_counted(self) -> bool:
        return self.settings.law != "tweedie"

    def _leader(self) -> Iterator[str]:
        down, up = f"{1 - self.move:.6g}", f"{1 + self.move:.6g}"
        move = f"{down} * last(price) <= price <= {up} * max(last(price), unit_cost)"
        yield '[leader]\nprofit = "(price - unit_cost) * units"\n\n[leader.constraints]'
        yield from _lines(
            ("move", move, f"at most {100 * self.move:g}% a {self.settings.period}"),
            ("above_cost", "price >= unit_cost", ""),
        )
        yield "# To hold on to your volume, whatever it costs in profit, add:"
        yield f'# volume = "{_VOLUME}"'
        action = self.grid.action | ({"keep": True} if self.grid.keep else {})
        yield (
            "\n# The shop's own price endings."
            + " `keep` also allows the last price." * self.grid.keep
        )
        if "values" not in action:
            yield "[leader.actions]"
            yield from _lines(("price", action, ""))
            return
        yield "[leader.actions.price]"
        yield from _lines(*((key, value, "") for key, value in reversed(action.items())))

    def _follower(self, terms: Sequence[Term]) -> Iterator[str]:
        law = self.settings.law
        mean = " + ".join(["base", "own * x", *(term.formula for term in terms)])
        lines = [
            ("distribution", law, "a count" if self._is_counted() else "an amount that can be 0"),
            ("mean", f"exp({mean})", ""),
            ("dispersion", "dispersion", ""),
        ]
        # An amount has no ceiling.
        if self.settings.has_stock and self._is_counted():
            lines.append(("ceiling", "stock", "selling the whole stock means this many or more"))
        yield "[follower.responses.units]"
        yield from _lines(*lines)


def _short(value: float) -> float:
    return float(f"{value:.2g}")


def _comments(notes: Sequence[str]) -> Iterator[str]:
    for note in notes:
        text = "".join(letter if letter.isprintable() else " " for letter in note)
        yield from (f"# {line}" for line in textwrap.wrap(text, _WIDTH - 2))


def _lines(*entries: tuple[str, Any, str]) -> Iterator[str]:
    """Write keys with their values. A comment goes beside its line if it fits, or else above."""
    written = [(_pair(key, value), comment) for key, value, comment in entries]
    room = _WIDTH - 5 - max((len(comment) for _, comment in written), default=0)
    aligned = max((len(x) for x, comment in written if comment and len(x) <= room), default=0)
    for line, comment in written:
        column = max(len(line), aligned)
        if comment and column + len(comment) + 5 <= _WIDTH:
            yield f"{line:{column}}   # {comment}"
        else:
            yield from _comments([f"{comment[:1].upper()}{comment[1:]}."] if comment else [])
            yield line


def _pair(key: str, value: Any) -> str:
    line = to_toml({"table": {key: _plain(value)}}).split("\n", 1)[1].strip()
    if key == "mean" and len(line) > _WIDTH:
        parts = textwrap.wrap(value.replace(" * ", "~*~").replace("+ ", "+~"), _WIDTH - 4)
        return 'mean = """\n  ' + "\n    ".join(parts).replace("~", " ") + '"""'
    if len(line) <= _WIDTH or isinstance(value, str):
        return line
    if isinstance(value, dict):
        return "\n".join(f"{key}.{_pair(*item)}" for item in value.items())
    if any(isinstance(item, str) for item in value):
        return line
    rows = textwrap.wrap(line[line.index("[") + 1 : -1], _WIDTH - 3)
    return "\n  ".join([f"{key} = [", *rows]) + ",\n]"


def _plain(value: Any) -> Any:
    """Write whole numbers without a point, and tuples as lists."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
