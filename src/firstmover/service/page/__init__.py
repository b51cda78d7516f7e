"""The page for the week's work, and the routes that only it calls."""

from importlib.resources import files
from typing import Annotated, Any, Literal

from fastapi import FastAPI, Query, Request
from starlette.responses import HTMLResponse, Response

from firstmover.errors import ArgumentError
from firstmover.service import schemas
from firstmover.service.backend import Backend
from firstmover.service.replies import reply

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src data:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}
_FILE = {"schema": {"type": "string", "format": "binary"}}
_UPLOAD = {"requestBody": {"content": {"application/octet-stream": _FILE}}}
_Name = Annotated[str, Query(max_length=300, description="What to call the file in messages.")]


def add_routes(app: FastAPI, backend: Backend) -> None:
    own = files(__name__)
    style = (files("firstmover") / "report/templates/page.css").read_bytes()
    style += (own / "week.css").read_bytes()
    markup, script = (own / "week.html").read_bytes(), (own / "week.js").read_bytes()
    data: dict[str, Any] = {"tags": ["page"], "response_model": dict[str, Any]}

    async def answer(job: str, **arguments: Any) -> Response:
        return reply(await backend.call(job, **arguments), headers=_HEADERS)

    @app.get(
        "/", tags=["page"], response_class=Response, responses={200: {"content": {"text/html": {}}}}
    )
    async def page() -> Response:
        """Show the page. The routes under /page are its own, and may change in any release."""
        return HTMLResponse(markup, headers=_HEADERS)

    @app.get("/page/week.css", include_in_schema=False)
    async def page_style() -> Response:
        return Response(style, headers=_HEADERS, media_type="text/css")

    @app.get("/page/week.js", include_in_schema=False)
    async def page_script() -> Response:
        return Response(script, headers=_HEADERS, media_type="text/javascript")

    @app.get("/page/list", **data)
    async def open_list() -> Response:
        """Describe the game and the pending trials."""
        return await answer("overview")

    @app.post("/page/list", openapi_extra=_UPLOAD, **data)
    async def make_list(
        request: Request,
        context: Annotated[list[str], Query()] = [],  # noqa: B006
        name: _Name = "the table",
    ) -> Response:
        """Make the list: for each level, or for each row of the table in the body."""
        content = await request.body()
        return await answer("make_list", context=named(context), content=content, name=name)

    @app.get(
        "/page/download",
        tags=["page"],
        response_class=Response,
        responses={200: {"content": dict.fromkeys(_TYPES.values(), _FILE)}},
    )
    async def download(format: Literal["csv", "xlsx"] = "csv") -> Response:
        """Give the pending trials as a plan's file."""
        headers = _HEADERS | {"Content-Disposition": f'attachment; filename="plan.{format}"'}
        content = await backend.call("download", suffix=f".{format}")
        return Response(content, headers=headers, media_type=_TYPES[format])

    @app.post("/page/override", **data)
    async def override(body: schemas.Override) -> Response:
        """Play another action than the advice, as `study override` does."""
        return await answer("override", **vars(body))

    @app.post("/page/sales", openapi_extra=_UPLOAD, **data)
    async def sales(
        request: Request,
        name: _Name = "the upload",
        skip_incomplete: bool = False,
        digest: str = "",
    ) -> Response:
        """Show what the table in the body would record. With that preview's digest, record it."""
        asked = {"name": name, "skip_incomplete": skip_incomplete, "digest": digest or None}
        return await answer("sales", content=await request.body(), **asked)

    @app.get("/page/earned", **data)
    async def earned() -> Response:
        """Give the opening of the study's report."""
        return await answer("earned")

    @app.get("/page/findings", **data)
    async def findings() -> Response:
        """List the fit's warnings."""
        return await answer("findings")

    @app.get("/page/changes", **data)
    async def changes() -> Response:
        """List the latest changes to the study."""
        return await answer("changes")

    @app.post("/page/void", **data)
    async def void(body: schemas.Void) -> Response:
        """Void what one change recorded."""
        return await answer("void", **vars(body))


def named(pairs: list[str]) -> dict[str, str]:
    """Read a query's `context=NAME=VALUE`."""
    if odd := [pair for pair in pairs if "=" not in pair]:
        raise ArgumentError(f"--context: expected NAME=VALUE, not '{odd[0]:.60}'.")
    return {name: value for name, _, value in (pair.partition("=") for pair in pairs)}
