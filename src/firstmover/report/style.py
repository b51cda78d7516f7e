"""The look that all figures share, without pyplot and without lasting changes to matplotlib."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle, islice
from pathlib import Path
from typing import IO, Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from firstmover.logs import Log

# Okabe and Ito's palette, which the colour-blind can tell apart, without its pale yellow.
BLUE, VERMILION, GREEN, ORANGE = "#0072b2", "#d55e00", "#009e73", "#e69f00"
PURPLE, SKY, INK, GREY = "#cc79a7", "#56b4e9", "#1a1a1a", "#6b6b6b"
#: The opacity of a band of uncertainty.
BAND = 0.18

_GUARD = "\u200b"
_COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)
_DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_SETTINGS: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.8,
    "savefig.dpi": 160,
    # The browser draws the text, so every alphabet shows; the salt makes the bytes repeatable.
    "svg.fonttype": "none",
    "svg.hashsalt": "firstmover",
}


@contextmanager
def styled() -> Iterator[None]:
    """Draw figures inside this block. It also decorates a function, as `@styled()`."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message=r"Glyph \d+ .* missing from")
        yield


def chart(title: str, x: str, y: str, height: float = 3.0) -> tuple[Figure, Axes]:
    """One pair of axes, narrow enough to read on a phone."""
    figure = Figure(figsize=(4.2, height), layout="constrained")
    axes = figure.subplots()
    label(axes, title, x, y)
    return figure, axes


def label(axes: Axes, title: str, x: str, y: str) -> None:
    """Label axes with text that may be a user's, in which `$` is only a dollar."""
    axes.set_title(shorten(title, 38), parse_math=False)
    axes.set_xlabel(shorten(x, 48), parse_math=False)
    axes.set_ylabel(shorten(y, 32), parse_math=False)


def by_round(axes: Axes) -> None:
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))


def round_positions(log: Log) -> np.ndarray:
    """Where each round stands on an axis that `by_time` sets up."""
    if log.times is None or (log.round_labels and not log.dated):
        return np.arange(log.round_count) + 1.0
    return log.times + date2num(np.datetime64(0, "D")) if log.dated else log.times


def by_time(axes: Axes, log: Log) -> None:
    """Mark the horizontal axis with the log's own dates, labels or numbers."""
    if log.dated:
        locator = AutoDateLocator(minticks=3, maxticks=7)
        axes.xaxis.set_major_locator(locator)
        axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    elif log.round_labels:
        ticks = np.unique(np.linspace(0, log.round_count - 1, 4).round().astype(int))
        axes.set_xticks(
            ticks + 1, [shorten(log.round_labels[at], 12) for at in ticks], parse_math=False
        )
    elif log.times is None or not (log.times % 1).any():
        by_round(axes)


def in_money(text: str, unit: str) -> str:
    return f"{text} ({unit})" if unit else text


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def legend(figure: Figure, columns: int = 2) -> None:
    """Name what the first axes show, below the figure, where it hides nothing."""
    handles, names = figure.axes[0].get_legend_handles_labels()
    key = figure.legend(handles, names, loc="outside lower center", ncols=columns)
    for text in key.get_texts():
        text.set(text=text.get_text().removeprefix(_GUARD), parse_math=False)


def in_legend(name: str, width: int) -> str:
    """Make a user's name a line's label. Matplotlib leaves out one that starts with `_`."""
    return _GUARD * name.startswith("_") + shorten(name, width)


def lines(count: int) -> list[dict[str, Any]]:
    """A colour and a dash pattern for each of `count` lines, so that grey print keeps them."""
    looks = islice(zip(cycle(_COLOURS), cycle(_DASHES)), count)
    return [{"color": colour, "linestyle": dashes} for colour, dashes in looks]


def shorten(text: str, width: int) -> str:
    """`text` on one line of at most `width` letters, cut in the middle."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    if len(text) <= width:
        return text
    tail = width // 3
    return f"{text[: width - tail - 1]}…{text[-tail:]}"


@styled()
def save(figure: Figure, out: Path | IO[bytes], format: str = "png") -> None:
    """Write a figure as PNG or SVG, with no date or address in it."""
    stamps = ("Date", "Creator", "Format", "Type") if format == "svg" else ("Software",)
    figure.savefig(out, format=format, metadata=dict.fromkeys(stamps))
