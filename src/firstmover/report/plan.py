"""A plan for a manager: what to play in each row, what that gains, and what experiments cost."""

import math
from collections.abc import Sequence

from firstmover.advice import Advice, Analysis
from firstmover.advice.exhibits.outlook import Outlook, outlook_of
from firstmover.advice.exhibits.stakes import trifles
from firstmover.advice.results import Forecast, Gain, PlanRow, percent
from firstmover.game import Spec
from firstmover.game.derived import ACROSS
from firstmover.report import totals
from firstmover.report.amounts import aligned, change, decimals_for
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
        self.categories = [key for key in self.keys if key in self.spec.context.codes]
        #: Whether a row's action moves what other rows earn; and the only action, if a number.
        self.interact, actions = _interact(self.spec), self.spec.actions
        self.moved = actions.names[0] if tuple(actions.kinds) == ("number",) else None
        #: The rows that may as well keep their last action, and those that should change it.
        self.optional, self._trifle = trifles(analysis, advice, horizon)
        differ = {at for at, x in enumerate(self.rows) if x.gain and x.action != x.gain.last}
        self.changed = differ - self.optional
        self._is_cautious = bool(analysis.posterior.spec.hidden.any()) and len(self.rows) > 1
        self.names = [self._name(row, at) for at, row in enumerate(self.rows)]
        self._decimals = decimals_for([gain.high - gain.low for gain in self.outlook.gains if gain])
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
        if not (changes := len(self.changed)):
            return f"Keep {self.rival} in {every}."
        if len(self.categories) > 1 and self.moved:
            return f"Change {changes:,} of the {counted(len(self.rows), self.thing)}."
        some = every if changes == outlook.rows else f"{changes:,} of the {rows}"
        return f"Change the {self.thing} in {some}."

    @property
    def key_figures(self) -> list[KeyFigure]:
        outlook, words, found = self.outlook, self.words, []
        if gain := outlook.gain:
            estimate, ends = self._gain_cells(gain, decimals_for([gain.low, gain.high]))
            label = f"Gain a {words.round} against {self.rival}"
            found.append(KeyFigure(label, estimate, f"95% range: {ends}"))
        name, total = next(iter((self.advice.money or {}).items()))
        sign = -1 if name == "cost" and total.planned < 0 else 1
        kept, planned = (self.money(sign * self.followers * x) for x in (total.kept, total.planned))
        label = f"Expected {'profit' if sign < 0 else name} a {words.round}"
        detail = f"against {kept} with no change" if outlook.gain else f"at these {self.thing}s"
        found.append(KeyFigure(label, planned, detail))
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
        paragraphs = [*caveats, self._gain(), self._as_a_whole(), self._optional()]
        paragraphs += self._experiments(), self._shared_context()
        sums = [totals.totals_table(self.advice, self.followers, self.thing)]
        rules = totals.rules_tables(self.advice.rules, self.words, self.followers)
        tables = [*sums * bool(self.outlook.gain), *rules, self._table(), *self._dearest()]
        return Section(title, list(filter(None, paragraphs)), tables)

    def money(self, amount: float, decimals: int | None = None) -> str:
        """In whole units or in cents, as befits the amount, unless `decimals` says."""
        decimals = decimals_for([amount]) if decimals is None else decimals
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
        if self._is_cautious:
            text += (
                f" The gain discounts the cases in which {self.rival} are far off, since whoever "
                "set them knew the business. The totals below do not."
            )
        if self.spec.reaches:
            text += (
                f" The gain is a mean over {counted(self.horizon, self.words.round)} of keeping "
                f"them, so that of the coming {self.words.round} may differ."
            )
        if held := sum(row.kind == "holdout" for row in self.rows):
            text += f" It leaves out {counted(held, 'control')}, which keep their {self.thing}."
        if left := outlook.rows - outlook.compared - held:
            text += f" It leaves out {counted(left, self.noun)} with no earlier {self.thing}."
        return text

    def _as_a_whole(self) -> str:
        if not (self.spec.tied and self.changed and len(self.rows) > 1):
            return ""
        text = f"These {self.thing}s were chosen together, so take them together."
        if self.interact:
            return f"{text} A row may lose by its own change while the other rows gain more."
        return f"{text} One change may make room under a rule for another."

    def _optional(self) -> str:
        if not self.optional:
            return ""
        limit, each = (
            self.money(self.followers * self._trifle),
            "in all" if self.spec.tied else "each",
        )
        return (
            f"Changes marked optional earn under {limit} a {self.words.round} {each}. Keeping "
            f"{self.rival} there is about as good."
        )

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
        columns = {
            capital(key.replace("_", " ")): [exactly(row.context.get(key, "-")) for row in rows]
            for key in self.keys
        } or {"Row": self.names}
        labels = len(columns)
        columns |= self._action_columns()
        columns["Why"] = [self._why(at) for at in range(len(rows))]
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
            f"One line for each {' and '.join(self.categories).replace('_', ' ') or self.noun}"
            + f": scroll for all {len(rows):,}" * (len(rows) > _SHORT),
            header,
            list(zip(*cells, strict=True)),
            marked={at for at, row in enumerate(rows) if row.kind in ("experiment", None)},
            classes={at: "stressed" for at, name in enumerate(header) if name.startswith("New ")}
            | dict.fromkeys([*range(1, labels), header.index("Why")], "words")
            | dict.fromkeys(ranges, "range"),
        )

    def _dearest(self) -> list[Table]:
        """In a long list, the experiments are too far apart to be seen together."""
        found = [at for at, row in enumerate(self.rows) if row.kind == "experiment"]
        if len(self.rows) <= _SHORT or not found:
            return []
        costs = {at: x.cost if (x := self.rows[at].experiment) else 0.0 for at in found}
        rows = [
            [self.names[at], assignments(self.rows[at].action or {}), self._why(at)]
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
            cells = aligned([each.get(name) for each in (*lasts, *actions)])
            if has_last:
                columns[self.last if len(names) == 1 else f"{self.last}: {name}"] = cells[
                    : len(lasts)
                ]
            columns[f"New {name}"] = cells[len(lasts) :]
        if len(names) == 1 and any(self.outlook.shares):
            columns["Change"] = [change(shares.get(names[0])) for shares in self.outlook.shares]
        return columns

    def _why(self, at: int) -> str:
        row = self.rows[at]
        if row.kind == "best" and row.gain and at not in self.changed:
            return "Optional" if at in self.optional else "Keep"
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
        return f"about {self.money(cost, min(decimals, decimals_for([cost])))}"

    def _gain_cells(self, gain: Gain, decimals: int) -> tuple[str, str]:
        estimate, low, high = (
            self.money(x, decimals) for x in (gain.estimate, gain.low, gain.high)
        )
        return estimate, f"{low} to {high}"

    def _name(self, row: PlanRow, position: int) -> str:
        return ", ".join(exactly(row.context.get(key, "-")) for key in self.keys) or str(
            position + 1
        )


def _interact(spec: Spec) -> bool:
    read = spec.rows_read([spec.program.leader_cost, *spec.follower_roots])
    actions = len(spec.actions.names)
    across = spec.columns(*ACROSS).items()
    return any(read[row] and spec.rows_read([x.node])[:actions].any() for row, x in across)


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


def _forecast_cells(forecasts: Sequence[Forecast | None]) -> list[tuple[str, str]]:
    known = [x if x and math.isfinite(x.mean + x.high - x.low) else None for x in forecasts]
    decimals = decimals_for([each.high - each.low for each in known if each])

    def cells(forecast: Forecast) -> tuple[str, str]:
        ends = decimals * bool(forecast.low % 1 or forecast.high % 1)
        return (
            f"{forecast.mean:,.{decimals}f}",
            f"{forecast.low:,.{ends}f} to {forecast.high:,.{ends}f}",
        )

    return [cells(each) if each else ("-", "") for each in known]
