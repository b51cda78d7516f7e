"""What a plan adds up to, and what the leader's rules cost."""

from collections.abc import Sequence

from firstmover.advice import Advice
from firstmover.advice.results import RuleCost, Wording
from firstmover.advice.values import listed
from firstmover.report.amounts import change, decimals_for
from firstmover.report.parts import Table
from firstmover.report.style import capital
from firstmover.results import fixed_money, number

_ANSWERS = 4


def totals_table(advice: Advice, followers: int, thing: str) -> Table:
    """Set the plan's sums beside those of the last actions, over all rows and followers."""
    words, money, rows = advice._wording, advice.money or {}, []
    answers = list((advice.totals or {}).items())
    # The sums of options already count all followers.
    sums = [(name, x, words.unit, followers) for name, x in money.items()] + [
        (name, x, "", 1 if advice._has_options else followers)
        for name, x in answers * (len(answers) <= _ANSWERS)
    ]
    for name, total, unit, scale in sums:
        amounts = scale * total.kept, scale * total.planned
        cells = [fixed_money(unit, x, decimals_for(amounts)) for x in amounts]
        share = total.planned / total.kept - 1 if total.kept > 0 else None
        rows.append([capital(name), *cells, change(share)])
    if {"profit", "revenue"} <= money.keys() and money["revenue"].kept and money["revenue"].planned:
        profit, revenue = money["profit"], money["revenue"]
        kept, planned = profit.kept / revenue.kept, profit.planned / revenue.planned
        points = change(planned - kept).replace("%", " points")
        rows.append(["Margin", f"{kept:.1%}", f"{planned:.1%}", points])
    header = ["In all", "With no change", f"With the new {thing}s", "Change"]
    return Table(f"Expected in the coming {words.round}", header, rows, classes={2: "stressed"})


def rules_tables(rules: Sequence[RuleCost], words: Wording, followers: int) -> list[Table]:
    """List the rules across rows or on answers, the dearest first. Others have no cost."""
    priced = sorted((x for x in rules if x.cost is not None), key=lambda x: -(x.cost or 0))
    costs = [followers * (rule.cost or 0) for rule in priced]
    rows = [
        [
            rule.name,
            "Yes" if rule.cost else f"No (room: {number(rule.slack, 3)})",
            f"about {fixed_money(words.unit, cost, decimals_for([cost]))}" if cost else "-",
        ]
        for rule, cost in zip(priced, costs, strict=True)
    ]
    header = ["Rule", "Binds", f"Dropping it would {'earn' if words.profit else 'save'}"]
    caption = f"Your rules, and what each costs a {words.round}"
    return [Table(caption, header, rows, classes={1: "words"})] if rows else []


def rules_left_aside(rules: Sequence[RuleCost]) -> list[str]:
    """Return the sentence for curves that do not keep the rules which bind."""
    if not (names := [f"'{rule.name}'" for rule in rules if rule.cost]):
        return []
    return [f"A point that looks better than the best one breaks the rule {listed(names, 'or')}."]
