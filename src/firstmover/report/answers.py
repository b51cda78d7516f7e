"""Observed against predicted answers, drawn so that a wrong model shows."""

from dataclasses import astuple

import numpy as np

from firstmover.advice import Analysis
from firstmover.advice.exhibits.calibration import Groups, calibration_of
from firstmover.advice.exhibits.track_record import Pairs, TrackRecord, track_record
from firstmover.report import style
from firstmover.report.parts import Panel, Section
from firstmover.results import counted, number

_TITLE = "Does the model fit?"
#: With more options or responses than this, all share one figure.
_PANELS = 6
#: With more than this, none is drawn by round or by row.
_RECORDS = 3


def section(analysis: Analysis) -> Section:
    spec = analysis.spec
    if not analysis.log.observations:
        return Section(_TITLE, ["There are no answers yet to check the model against."])
    groups, predictions, warnings = calibration_of(analysis.posterior.kept)
    rows = predictions.log.rows
    measure = "share" if spec.options else "mean"
    pooled = Groups(*map(np.concatenate, zip(*map(astuple, groups.values()), strict=True)))
    if len(groups) <= _PANELS:
        panels = [_panel(f"answers:{name}", name, measure, one) for name, one in groups.items()]
    else:
        every = f"all {len(groups):,} {'options' if spec.options else 'responses'}"
        panels = [_panel("answers", every, measure, pooled)]
    paragraphs, records = [], []
    for index, name in enumerate(groups if len(groups) <= _RECORDS else ()):
        record = track_record(spec, predictions, index)
        if record.by_round is not None and len(record.by_round.positions) > 1:
            records.append(_by_round(analysis, name, record.by_round))
        if not spec.options:
            records.append(_by_row(analysis, name, record.by_row))
            paragraphs.append(_typical_error(analysis, name, record))
    paragraphs += [
        "In a figure with bars, each point is a group of answers for which the model predicts "
        "about the same. If it is right, about 19 bars in 20 cross the diagonal. "
        f"Here {pooled.tails.size - pooled.misses.sum():,} of {pooled.tails.size:,} do."
    ]
    if rows < analysis.log.rows:
        paragraphs.append(f"The check uses {rows:,} rows drawn at random from the log.")
    if analysis.log.clusters is not None:
        paragraphs.append("The bars allow the answers within a cluster to depend on each other.")
    return Section(_TITLE, paragraphs, panels=records + panels, warnings=warnings)


def _typical_error(analysis: Analysis, name: str, record: TrackRecord) -> str:
    share = record.typical_share
    is_amount = share is not None and not analysis.spec.gaussian
    error = f"{share:.0%}" if is_amount else number(record.typical_error, 2)
    return (
        f"In half of the rows, the actual {name} came within {error} of the prediction. The "
        "model was fitted to these rows, so expect somewhat more in future."
    )


def _by_round(analysis: Analysis, name: str, pairs: Pairs) -> Panel:
    log, words = analysis.log, analysis.wording
    measure = f"Share of {name}" if analysis.spec.options else f"{name} per {words.follower}"
    title = f"Actual and predicted {name}"
    figure, axes = style.chart(title, style.capital(words.round), measure)
    x, many = style.round_positions(log)[pairs.positions], len(pairs.positions) > 300
    size = 1.5 if many else 3.5
    axes.plot(x, pairs.actual, "o", color=style.INK, ms=size, label="Actual", rasterized=many)
    axes.plot(x, pairs.predicted, color=style.BLUE, lw=1.3, label="Predicted", rasterized=many)
    style.by_time(axes, log)
    style.legend(figure)
    description = (
        f"{title} by {words.round}. In the latest, {log.round_name(pairs.positions[-1])}, the "
        f"actual was {number(pairs.actual[-1], 3)}, against {number(pairs.predicted[-1], 3)}."
    )
    return Panel(f"actual:{name}", figure, description)


def _by_row(analysis: Analysis, name: str, pairs: Pairs) -> Panel:
    title = f"Each {analysis.wording.follower}: {name}"
    figure, axes = style.chart(title, f"Predicted {name}", f"Actual {name}")
    ends = np.array([np.minimum(*pairs[1:]).min(), np.maximum(*pairs[1:]).max()])
    if ends[0] > 0 and ends[1] > 30 * ends[0]:
        axes.loglog()
        for axis in axes.xaxis, axes.yaxis:
            axis.set_major_formatter(lambda value, _: number(value))
    size = 3 if len(pairs.actual) <= 1000 else 1.5
    faint = max(0.05, min(0.6, 1500 / len(pairs.actual)))
    axes.plot(
        pairs.predicted,
        pairs.actual,
        "o",
        color=style.BLUE,
        ms=size,
        mew=0,
        alpha=faint,
        rasterized=True,
    )
    axes.plot(ends, ends, "--", color=style.GREY, lw=1, label="Perfect fit")
    style.legend(figure)
    description = (
        f"Actual against predicted {name}, in {counted(len(pairs.actual), 'row')} of the log."
    )
    return Panel(f"rows:{name}", figure, description)


def _panel(key: str, name: str, measure: str, groups: Groups) -> Panel:
    figure, axes = style.chart(f"Answers: {name}", f"Predicted {measure}", f"Observed {measure}")
    size = 4.5 if groups.tails.size <= 40 else 2.5
    shown = np.zeros(groups.tails.size, dtype=bool)
    shown[:: 1 + shown.size // 1000] = True
    for kept, marker, colour, label in (
        (shown & ~groups.misses, "o", style.BLUE, "As predicted"),
        (shown & groups.misses, "D", style.VERMILION, "Off"),
    ):
        if kept.any():
            x = groups.predicted[kept]
            axes.vlines(x, groups.low[kept], groups.high[kept], colour, lw=size / 4)
            axes.plot(x, groups.observed[kept], marker, color=colour, ms=size, label=label)
    ends = (
        min(groups.predicted.min(), groups.observed.min()),
        max(groups.predicted.max(), groups.observed.max()),
    )
    axes.plot(ends, ends, "--", color=style.GREY, lw=1, zorder=1, label="Perfect fit")
    style.legend(figure, columns=3)
    description = (
        f"Observed against predicted {measure} for {name}. The prediction lies outside the 95% "
        f"interval in {groups.misses.sum()} of {counted(groups.tails.size, 'group')}."
    )
    return Panel(key, figure, description)
