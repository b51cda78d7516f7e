"""Each effect of the actions as an observed past shows it, beside what trials make of it."""

from firstmover.advice import Analysis
from firstmover.advice.warnings.cause import Compared, effects_compared
from firstmover.inference.estimation import Z_95
from firstmover.report import style
from firstmover.report.parts import Panel, Section, Table, left_out
from firstmover.results import counted, number

_EFFECTS = 4
_TITLE = "Can the past be trusted?"


def sections(analysis: Analysis) -> list[Section]:
    if strengths := analysis.fit.first_stage:
        text = (
            "The effects of the actions are measured only from what the instruments moved. An F "
            "under 10 means that they moved it too little for the intervals to hold."
        )
        rows = [[name, number(stage.f, 3)] for name, stage in strengths.items()]
        return [Section(_TITLE, [text], [Table("The first stage", ["Action", "F"], rows)])]
    if not (effects := effects_compared(analysis.posterior)):
        return []
    log = analysis.log
    trials = int((log.counts.any(axis=0) & ~log.is_past).sum())
    labels = "In the past", "With the trials" if trials else "Allowing for a bias"
    rows = [[name, _cell(*x.past), _cell(*x.believed)] for name, x in effects.items()]
    caption = "Each effect, with its 95% interval" + ", at the typical level" * bool(
        analysis.spec.by_level
    )
    panels = [_panel(name, x, labels) for name, x in list(effects.items())[:_EFFECTS]]
    paragraphs = [_verdict(analysis, trials), *left_out(_EFFECTS, len(effects), "effects")]
    return [Section(_TITLE, paragraphs, [Table(caption, ["Effect", *labels], rows)], panels)]


def _verdict(analysis: Analysis, trials: int) -> str:
    codes = {notice.code for notice in analysis.fit.warnings}
    why = (
        "Whoever chose the past actions may have known what the log lacks, which would make their "
        "effect look larger or smaller than it is."
    )
    if not trials:
        return f"{why} No trial has tested that yet, so the advice allows for either."
    if "confounded" in codes:
        found = "contradict the past, and the advice follows them"
    elif "observed_past" in codes:
        found = "are still too few to settle that"
    else:
        found = "show no clear sign of that"
    return f"{why} The trials so far, in {counted(trials, 'row')}, {found}."


def _cell(value: float, error: float) -> str:
    ends = (number(value + sign * Z_95 * error, 3) for sign in (-1, 1))
    return f"{number(value, 3)} ({' to '.join(ends)})"


def _panel(name: str, effect: Compared, labels: tuple[str, str]) -> Panel:
    figure, axes = style.chart("The past and the trials", name, "", height=1.9)
    both = effect.past, effect.believed
    for row, ((value, error), colour) in enumerate(
        zip(both, (style.GREY, style.BLUE), strict=True)
    ):
        axes.errorbar(value, row, xerr=Z_95 * error, fmt="o", color=colour, ms=5)
    axes.set_yticks([0, 1], labels)
    axes.set_ylim(1.6, -0.6)
    axes.grid(axis="y", visible=False)
    told = (f"{label}: {_cell(*x)}" for label, x in zip(labels, both, strict=True))
    return Panel(f"past:{name}", figure, f"{name}, with 95% intervals. {'. '.join(told)}.")
