"""A page as one HTML file that needs no network."""

from base64 import b64encode
from io import BytesIO

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from firstmover.report.parts import Opening, Page
from firstmover.report.style import save


def render(page: Page) -> str:
    return _templates().get_template("page.html").render(page=page)


def fragment(part: Opening) -> str:
    """Render an opening alone, for a page that has the report's style."""
    source = '{% from "parts.html" import opening %}{{ opening(part) }}'
    return _templates().from_string(source).render(part=part)


def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("firstmover.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["image"] = _image
    return templates


def _image(figure: Figure) -> str:
    svg = BytesIO()
    save(figure, svg, "svg")
    return f"data:image/svg+xml;base64,{b64encode(svg.getvalue()).decode()}"
