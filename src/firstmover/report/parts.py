"""What a page is made of. All text here is plain: the template escapes it."""

from collections.abc import Sequence
from dataclasses import dataclass

from matplotlib.figure import Figure

from firstmover.results import Notice


@dataclass(frozen=True)
class Panel:
    """A figure, its key in `figures`, and what it shows, for a reader who cannot see it."""

    name: str
    figure: Figure
    description: str


@dataclass(frozen=True)
class Table:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str]
    tables: Sequence[Table] = ()
    panels: Sequence[Panel] = ()
    #: What making the section brought to light.
    warnings: Sequence[Notice] = ()


@dataclass(frozen=True)
class Page:
    title: str
    #: What the page was made from.
    source: str
    #: The answer, in one sentence.
    headline: str
    #: The first one continues the headline.
    sections: Sequence[Section]
    warnings: Sequence[Notice]


def left_out(shown: int, total: int, nouns: str) -> list[str]:
    """The sentence that owns up to a page's limit, if the limit was reached."""
    return [f"Only the first {shown} of the {total:,} {nouns} are drawn."] if shown < total else []
