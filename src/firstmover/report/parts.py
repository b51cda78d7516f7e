"""What a page is made of. All text here is plain: the template escapes it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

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
    #: The rows that stand out.
    marked: Collection[int] = ()
    #: By column: "stressed", "words" for text, or "range" for the range of the number before it.
    classes: Mapping[int, str] = field(default_factory=dict)
    #: Whether it shows only its caption until the reader opens it.
    folded: bool = False


@dataclass(frozen=True)
class KeyFigure:
    label: str
    value: str
    detail: str


@dataclass(frozen=True)
class Section:
    title: str
    paragraphs: Sequence[str]
    tables: Sequence[Table] = ()
    panels: Sequence[Panel] = ()
    #: What making the section brought to light.
    warnings: Sequence[Notice] = ()


@dataclass(frozen=True)
class Opening:
    """What a study's page says before its decision."""

    headline: str
    key_figures: Sequence[KeyFigure]
    section: Section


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
    key_figures: Sequence[KeyFigure] = ()
    assumptions: Sequence[str] = ()
    opening: Opening | None = None


def left_out(shown: int, total: int, nouns: str) -> list[str]:
    """The sentence that owns up to a page's limit, if the limit was reached."""
    return [f"Only the first {shown} of the {total:,} {nouns} are drawn."] if shown < total else []
