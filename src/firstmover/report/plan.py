"""A plan for a manager: what to play in each row, what that gains, and what experiments cost."""

import math
import statistics
from collections.abc import Sequence
from typing import Any

from firstmover.advice import Advice, Analysis
from firstmover.advice.exhibits.outlook import Outlook, outlook_of
from firstmover.advice.results import Forecast, Gain, PlanRow, percent
from firstmover.report.parts import KeyFigure, Section, Table
from firstmover.report.style import capital
from firstmover.results import assignments, counted, exactly, fixed_money

#: With more action elements than this, a row's whole action shares one cell.
_COLUMNS = 3
#: The most rows that show without scrolling, and the most experiments that are listed apart.
_SHORT, _EXPERIMENTS = 25, 100
_KINDS = {
    "best": "Best",
    "experiment": "Experiment",
    "forced": "Only choice",
    "holdout": "Control",
    None: "None allowed",
}


class Plan:
    def __init__(self, analysis: Analysis, advice: Advice, followers: int, horizon: int) -> None:
        assert advice.plan is not None
        self.spec, self.advice, self.rows = analysis.spec, advice, advice.plan
        self.followers, self.horizon, self.words = followers, horizon, analysis.wording
        self.outlook: Outlook = outlook_of(advice, followers)
        self.keys = _keys(self.spec.context.names, self.spec.context.kinds, self.rows)
        #: What a row is called, such as "store"; and an action, such as "price".
        is_category = len(self.keys) == 1 and self.keys[0] in self.spec.context.codes
        self.noun = self.keys[0].replace("_", " ") if is_category else "row"
        self.thing = (
            "price" if all("price" in x.lower() for x in self.spec.actions.names) else "action"
        )
        self.names = [self._name(row, at) for at, row in enumerate(self.rows)]
        self._decimals = _decimals([gain.high - gain.low for gain in self.outlook.gains if gain])
        log = analysis.log
        self._latest = log.round_name(log.round_count - 1) if log.dated and log.rows else None
        is_baseline = advice.gain is not None and advice.gain._is_baseline
        self.rival = "the baseline" if is_baseline else f"today's {self.thing}s"
        self.last = "Baseline" if is_baseline else "Today"

    @property
    def headline(self) -> str:
        outlook, rows = self.outlook, counted(len(self.rows), self.noun)
        every = {1: f"the one {self.noun}", 2: f"both {rows[2:]}"}.get(outlook.rows, f"all {rows}")
        if outlook.rows < len(self.rows):
            every = f"{outlook.rows:,} of the {rows}"
        if outlook.gain is None:
            return f"Start with these {self.thing}s in {every}."
        if not outlook.changes:
            return f"Keep {self.rival} in {every}."
        some = every if outlook.changes == outlook.rows else f"{outlook.changes:,} of the {rows}"
        return f"Change the {self.thing} in {some}."

    @property
    def key_figures(self) -> list[KeyFigure]:
        outlook, words, found = self.outlook, self.words, []
        if gain := outlook.gain:
            estimate, ends = self._gain_cells(gain, _decimals([gain.low, gain.high]))
            label = f"Gain a {words.round} against {self.rival}"
            found.append(KeyFigure(label, estimate, f"95% range: {ends}"))
        is_profit = words.profit or outlook.expected_cost < 0
        total = self.money(-outlook.expected_cost if is_profit else outlook.expected_cost)
        label = f"Expected {'profit' if is_profit else 'cost'} a {words.round}"
        found.append(
            KeyFigure(
                label,
                total,
                f"at the best {self.thing}s"
                + ", without the controls" * any(x.kind == "holdout" for x in self.rows),
            )
        )
        if not outlook.experiments:
            detail = f"every {self.thing} is the best known"
        elif outlook.experiment_cost is None:
            detail = f"chosen by the policy {self.advice.policy}"
        else:
            detail = f"costing {self._cost(outlook.experiment_cost)} this {words.round}"
        return [
            *found,
            KeyFigure("Experiments", f"{outlook.experiments:,} of {outlook.rows:,}", detail),
        ]

    def section(self, caveats: Sequence[str]) -> Section:
        title = "The price list" if self.thing == "price" else "The plan"
        paragraphs = [*caveats, self._gain(), self._experiments(), self._shared_context()]
        return Section(title, list(filter(None, paragraphs)), [self._table(), *self._dearest()])

    def money(self, amount: float, decimals: int | None = None) -> str:
        """In whole units or in cents, as befits the amount, unless `decimals` says."""
        decimals = _decimals([amount]) if decimals is None else decimals
        return fixed_money(self.words.unit, amount, decimals)

    def _gain(self) -> str:
        outlook, gain = self.outlook, self.outlook.gain
        if gain is None:
            return f"The log has no earlier {self.thing} here, so there is no gain to work out."
        if gain.low == gain.high == 0:
            return f"There is nothing to gain by a change: {self.rival} are as good as any allowed."
        text = (
            f"The gain is that of the best {self.thing}s, before the cost of any experiment. The "
            f"chance that they beat {self.rival} is {percent(gain.chance)}."
        )
        text += gain._caveat
        if held := sum(row.kind == "holdout" for row in self.rows):
            text += f" It leaves out {counted(held, 'control')}, which keep their {self.thing}."
        if left := outlook.rows - outlook.compared - held:
            text += f" It leaves out {counted(left, self.noun)} with no earlier {self.thing}."
        return text

    def _experiments(self) -> str:
        outlook, round = self.outlook, self.words.round
        if not outlook.experiments:
            return ""
        text = f"An experiment is a {self.thing} that differs from the best one, to learn from it."
        if not outlook.experiment_saving or self.horizon < 2:
            return text
        return (
            f"{text} What these teach should earn {self._cost(outlook.experiment_saving)} "
            f"in the {counted(self.horizon - 1, round)} after this one."
        )

    def _shared_context(self) -> str:
        first = self.rows[0].context
        shared = {
            name: value
            for name, value in first.items()
            if name not in self.keys and all(row.context.get(name) == value for row in self.rows)
        }
        # A date that nobody gave is only that of the latest round.
        shared = {name: value for name, value in shared.items() if value != self._latest}
        shown = assignments(dict(list(shared.items())[:12])) + ", …" * (len(shared) > 12)
        each = f", with {counted(self.followers, self.words.follower)} in each" * (
            self.followers > 1
        )
        return f"For every {self.noun}: {shown}{each}." if shared else ""

    def _table(self) -> Table:
        rows, outlook = self.rows, self.outlook
        title = ", ".join(self.keys).replace("_", " ") or "row"
        columns = {capital(title): self.names, **self._action_columns()}
        columns["Why"] = [self._why(row) for row in rows]
        #: Each with the cells of its 95% range.
        ranged: dict[str, list[tuple[str, str]]] = {}
        if outlook.gain:
            ranged[f"Gain a {self.words.round}"] = [
                self._gain_cells(gain, self._decimals)
                if gain and gain.low < gain.high
                else ("-", "")
                for gain in outlook.gains
            ]
        answers = self.spec.options[:1] if len(self.spec.options) == 2 else self.spec.options
        answers = answers or self.spec.responses.names
        for name in answers if len(answers) <= 2 else ():
            forecasts = [row.forecast[name] if row.forecast else None for row in rows]
            ranged[f"Forecast {name}"] = _forecast_cells(forecasts)
        header, cells = list(columns), list(columns.values())
        for name, pairs in ranged.items():
            header += [name, "95% range"]
            cells += [[value for value, _ in pairs], [ends for _, ends in pairs]]
        ranges = set(range(len(columns) + 1, len(header), 2))
        return Table(
            f"One line for each {self.noun}"
            + f": scroll for all {len(rows):,}" * (len(rows) > _SHORT),
            header,
            list(zip(*cells, strict=True)),
            marked={at for at, row in enumerate(rows) if row.kind in ("experiment", None)},
            classes={at: "stressed" for at, name in enumerate(header) if name.startswith("New ")}
            | {header.index("Why"): "words"}
            | dict.fromkeys(ranges, "range"),
        )

    def _dearest(self) -> list[Table]:
        """In a long list, the experiments are too far apart to be seen together."""
        found = [at for at, row in enumerate(self.rows) if row.kind == "experiment"]
        if len(self.rows) <= _SHORT or not found:
            return []
        costs = {at: x.cost if (x := self.rows[at].experiment) else 0.0 for at in found}
        rows = [
            [self.names[at], assignments(self.rows[at].action or {}), self._why(self.rows[at])]
            for at in sorted(found, key=lambda at: -costs[at])[:_EXPERIMENTS]
        ]
        caption = f"The {counted(len(rows), 'experiment')} on their own, the most costly first"
        if len(rows) < len(found):
            caption = f"The {len(rows)} most costly of the {len(found):,} experiments"
        header = [capital(self.noun), capital(self.thing), "Why"]
        return [Table(caption, header, rows, classes={2: "words"}, folded=True)]

    def _action_columns(self) -> dict[str, list[str]]:
        names, has_last = self.spec.actions.names, self.outlook.gain is not None
        lasts = [
            x.gain.last if x.gain else (x.kind == "holdout" and x.action) or {} for x in self.rows
        ]
        actions = [row.action or {} for row in self.rows]
        if len(names) > _COLUMNS:
            return {f"New {self.thing}s": [assignments(action) or "-" for action in actions]}
        columns = {}
        for name in names:
            cells = _aligned([each.get(name) for each in (*lasts, *actions)])
            if has_last:
                columns[self.last if len(names) == 1 else f"{self.last}: {name}"] = cells[
                    : len(lasts)
                ]
            columns[f"New {name}"] = cells[len(lasts) :]
        if len(names) == 1 and any(self.outlook.shares):
            columns["Change"] = [_change(shares.get(names[0])) for shares in self.outlook.shares]
        return columns

    def _why(self, row: PlanRow) -> str:
        if row.kind != "experiment" or row.best is None:
            return _KINDS[row.kind]
        notes = [f"costs {self._cost(row.experiment.cost)}"] if row.experiment else []
        if len(row.best.action) <= _COLUMNS:
            notes.append(f"best {' / '.join(map(exactly, row.best.action.values()))}")
        return f"Experiment ({', '.join(notes)})" if notes else "Experiment"

    def _cost(self, cost: float) -> str:
        """With at most the decimals that the gains have, or cents."""
        decimals = max(2, self._decimals)
        if cost < 10**-decimals:
            return f"under {self.money(10**-decimals, decimals)}"
        return f"about {self.money(cost, min(decimals, _decimals([cost])))}"

    def _gain_cells(self, gain: Gain, decimals: int) -> tuple[str, str]:
        estimate, low, high = (
            self.money(x, decimals) for x in (gain.estimate, gain.low, gain.high)
        )
        return estimate, f"{low} to {high}"

    def _name(self, row: PlanRow, position: int) -> str:
        return ", ".join(exactly(row.context.get(key, "-")) for key in self.keys) or str(
            position + 1
        )


def _keys(names: Sequence[str], kinds: Sequence[str], rows: Sequence[PlanRow]) -> list[str]:
    """As few context values as tell the rows apart: labels first, then dates, then numbers."""
    order = sorted(zip(names, kinds, strict=True), key=lambda pair: pair[1])
    keys: list[str] = []
    distinct = 1
    for name, kind in order:
        found = len({tuple(row.context.get(key) for key in (*keys, name)) for row in rows})
        if found > distinct or (len(rows) == 1 and kind == "category"):
            keys, distinct = [*keys, name], found
    return keys[:4]


def _aligned(values: Sequence[Any]) -> list[str]:
    """Unrounded, and with as many decimals as each other, so that 2.5 stands under 2.49 as 2.50."""
    texts = ["-" if value is None else exactly(value) for value in values]
    numbers = {x for x, value in zip(texts, values, strict=True) if isinstance(value, float)}
    decimals = max((len(text.partition(".")[2]) for text in numbers), default=0)
    if decimals > 4 or any("e" in text for text in numbers):
        return texts
    return [f"{float(text):.{decimals}f}" if text in numbers else text for text in texts]


def _change(share: float | None) -> str:
    return "-" if not share else f"{share:+.1%}".replace("-", "−")


def _forecast_cells(forecasts: Sequence[Forecast | None]) -> list[tuple[str, str]]:
    known = [x if x and math.isfinite(x.mean + x.high - x.low) else None for x in forecasts]
    decimals = _decimals([each.high - each.low for each in known if each])

    def cells(forecast: Forecast) -> tuple[str, str]:
        ends = decimals * bool(forecast.low % 1 or forecast.high % 1)
        return (
            f"{forecast.mean:,.{decimals}f}",
            f"{forecast.low:,.{ends}f} to {forecast.high:,.{ends}f}",
        )

    return [cells(each) if each else ("-", "") for each in known]


def _decimals(amounts: Sequence[float]) -> int:
    """None for amounts of 10 or more; else two, or as many as a typical one needs to show."""
    typical = statistics.median([abs(amount) for amount in amounts if amount] or [10])
    return 0 if typical >= 10 else min(max(2, -math.floor(math.log10(typical))), 8)
