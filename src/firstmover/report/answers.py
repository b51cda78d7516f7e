"""Observed against predicted answers, drawn so that a wrong model shows."""

from dataclasses import astuple

import numpy as np

from firstmover.advice import Analysis
from firstmover.advice.calibration import Groups, calibration_of
from firstmover.report import style
from firstmover.report.parts import Panel, Section
from firstmover.results import counted

_TITLE = "Does the model fit?"
#: With more options or responses than this, all share one figure.
_PANELS = 6


def section(analysis: Analysis) -> Section:
    spec = analysis.spec
    if not analysis.log.observations:
        return Section(_TITLE, ["There are no answers yet to check the model against."])
    groups, rows, warnings = calibration_of(analysis.fitted)
    measure = "share" if spec.options else "mean"
    pooled = Groups(*map(np.concatenate, zip(*map(astuple, groups.values()), strict=True)))
    if len(groups) <= _PANELS:
        panels = [_panel(f"answers:{name}", name, measure, one) for name, one in groups.items()]
    else:
        every = f"all {len(groups):,} {'options' if spec.options else 'responses'}"
        panels = [_panel("answers", every, measure, pooled)]
    paragraphs = [
        "Each point is a group of answers for which the model predicts about the same. If the "
        "model is right, the points lie near the diagonal and about 19 bars in 20 cross it. "
        f"Here {pooled.tails.size - pooled.misses.sum():,} of {pooled.tails.size:,} do."
    ]
    if rows < analysis.log.rows:
        paragraphs.append(f"The check uses {rows:,} rows drawn at random from the log.")
    if analysis.log.clusters is not None:
        paragraphs.append("The bars allow the answers within a cluster to depend on each other.")
    return Section(_TITLE, paragraphs, panels=panels, warnings=warnings)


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
