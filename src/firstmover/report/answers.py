"""Observed against predicted answers, drawn so that a wrong model shows."""

from dataclasses import astuple

import numpy as np

from firstmover.advice import Analysis
from firstmover.advice.values import listed
from firstmover.logs import Log
from firstmover.report import calibration, style
from firstmover.report.calibration import Groups
from firstmover.report.parts import Panel, Section
from firstmover.results import Notice, counted

_TITLE = "Does the model fit?"
#: With more options or responses than this, all share one figure.
_PANELS = 6
#: The most rows that are checked, and the most rows × options.
_ROWS, _CELLS = 100_000, 2_000_000
#: How seldom a right model may be called wrong.
_FALSE_ALARMS = 0.001


def section(analysis: Analysis) -> Section:
    spec = analysis.spec
    if not analysis.log.observations:
        return Section(_TITLE, ["There are no answers yet to check the model against."])
    names = spec.options or spec.responses.names
    log = _sample(analysis.log, min(_ROWS, _CELLS // len(names)))
    # The log has NaN only for what the follower ignores.
    predicted, sd = analysis.responses(np.nan_to_num(log.settings.T))
    # The second of two options only mirrors the first.
    groups = {
        name: calibration.shares(log, index, predicted[:, index])
        if spec.options
        else calibration.means(log, index, predicted[:, index], sd[:, index], spec.gaussian)
        for index, name in enumerate(names[:1] if len(spec.options) == 2 else names)
    }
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
    if log.rows < analysis.log.rows:
        paragraphs.append(f"The check uses {log.rows:,} rows drawn at random from the log.")
    if log.clusters is not None:
        paragraphs.append("The bars allow the answers within a cluster to depend on each other.")
    # Without a best fit, the first guesses may be to blame, and not the model.
    warnings = _verdict(groups, log.clusters is None) if analysis.fit.status == "ok" else []
    return Section(_TITLE, paragraphs, panels=panels, warnings=warnings)


def _sample(log: Log, rows: int) -> Log:
    if log.rows <= rows:
        return log
    kept = np.random.default_rng(0).permutation(np.flatnonzero(log.counts.any(axis=0)))[:rows]
    clusters = None if log.clusters is None else log.clusters[kept]
    return Log(
        log.settings[:, kept],
        log.responses[..., kept],
        log.counts[:, kept],
        log.rounds[kept],
        clusters,
    )


def _verdict(groups: dict[str, Groups], independent: bool) -> list[Notice]:
    level = _FALSE_ALARMS / len(groups)
    missed = [name for name, one in groups.items() if one.p_value(independent) < level]
    if not missed:
        return []
    message = (
        f"For {listed(missed)}, the answers differ from the model's predictions by more than "
        "chance explains, so the advice may be off. Look for a term that the follower's cost "
        "lacks, such as a curve in an action or a context value."
    )
    if independent:
        message += " If the same followers answer many times, use --cluster."
    return [Notice("poor_fit", message)]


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
