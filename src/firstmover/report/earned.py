"""What the advice has earned against what it promised, over time."""

import numpy as np

from firstmover.evaluation.impact import Impact
from firstmover.evaluation.impact.results import percent
from firstmover.report import style
from firstmover.report.parts import KeyFigure, Opening, Panel, Section, Table
from firstmover.results import counted


def opening(impact: Impact) -> Opening:
    title, gain, round = "What was earned", impact.gain, impact._words.round
    if gain is None:
        waiting = "It shows here once both the advised and the controls have answers."
        return Opening(impact._headline, (), Section(title, [waiting], warnings=impact.warnings))
    money = impact._money
    ends = f"95% range: {money(gain.low)} to {money(gain.high)}"
    figures = [KeyFigure(f"Measured gain a {round}", money(gain.estimate), ends)]
    if impact.promised is not None:
        detail = "as the advice expected it"
        figures.append(KeyFigure(f"Promised a {round}", money(impact.promised), detail))
    if share := impact.relative:
        ends = f"95% range: {percent(share.low)} to {percent(share.high)}"
        figures.append(KeyFigure("Against no advice", percent(share.estimate), ends))
    panels = [_panel(impact, in_all=True), _panel(impact, in_all=False)]
    section = Section(title, [impact._basis], [_table(impact)], panels, impact.warnings)
    return Opening(impact._headline, figures, section)


def _panel(impact: Impact, in_all: bool) -> Panel:
    words, looks = impact._words, impact._looks
    rounds = np.array([look.rounds for look in looks], dtype=float)
    amounts = np.array(
        [(x.gain.estimate, x.gain.low, x.gain.high, x.promised) for x in looks], dtype=float
    ).T
    if in_all:
        title, rounds = "Gain in all", np.append(0, rounds)
        amounts = np.hstack([0 * amounts[:, :1], amounts])
    else:
        title, amounts = f"Mean gain a {words.round} so far", amounts / rounds
    since = f"{style.capital(counted(2, words.round)[2:])} since the start"
    figure, axes = style.chart(title, since, style.in_money("Gain", words.money))
    estimate, low, high, promised = amounts
    marker = "o" if len(looks) <= 12 else None
    axes.plot(rounds, estimate, color=style.BLUE, marker=marker, ms=3.5, label="Measured")
    if len(rounds) == 1:
        axes.vlines(rounds, low, high, style.BLUE, lw=12, alpha=style.BAND, label="95% range")
        axes.set_xlim(0, 2 * rounds[0])
    else:
        band = {"color": style.BLUE, "alpha": style.BAND, "lw": 0}
        axes.fill_between(rounds, low, high, label="95% range", **band)  # type: ignore[arg-type]
    if impact.promised is not None:
        axes.plot(
            rounds, promised, "--", color=style.VERMILION, marker=marker, ms=3.5, label="Promised"
        )
    axes.axhline(0, color=style.INK, lw=0.8)
    if not in_all and (reach := 2 * (high[-1] - low[-1])) > 0:
        # The first ranges are so wide that they would flatten the rest.
        shown = np.append(amounts[:, -1], 0)
        bottom, top = axes.get_ylim()
        axes.set_ylim(max(bottom, np.nanmin(shown) - reach), min(top, np.nanmax(shown) + reach))
    style.by_round(axes)
    style.legend(figure, columns=3)
    money = impact._money
    description = (
        f"{title}, after each {words.round}. It ends at {money(estimate[-1])}, with a 95% range of "
        f"{money(low[-1])} to {money(high[-1])}."
    ) + f" The advice promised {money(promised[-1])}." * (impact.promised is not None)
    return Panel("earned" if in_all else "earned:mean", figure, description)


def _table(impact: Impact) -> Table:
    money = impact._money
    rows = [
        [
            look.round,
            money(look.gain.estimate),
            f"{money(look.gain.low)} to {money(look.gain.high)}",
            "-" if look.promised is None else money(look.promised),
        ]
        for look in impact._looks
    ]
    header = [f"Up to {impact._words.round}", "Gain in all", "95% range", "Promised"]
    return Table("The same in numbers", header, rows, classes={2: "range"}, folded=True)
