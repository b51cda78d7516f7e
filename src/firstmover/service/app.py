"""The application, and the routes that other programs call."""

from importlib.metadata import version
from typing import Annotated, Any

from fastapi import FastAPI, Query
from starlette.responses import Response

from firstmover.service import page, schemas
from firstmover.service.backend import Backend
from firstmover.service.guards import Access, Guard
from firstmover.service.replies import explain_errors, reply

_ERRORS = {
    "4XX": "Refused, and nothing was recorded.",
    "503": "The study's file cannot be read or written now, and nothing was recorded.",
}


def build(backend: Backend, access: Access) -> FastAPI:
    errors: Any = {x: {"model": schemas.Error, "description": text} for x, text in _ERRORS.items()}
    app = FastAPI(
        title="firstmover",
        version=version("firstmover"),
        responses=errors,
        generate_unique_id_function=lambda route: route.name,
        redirect_slashes=False,
        # Those pages load their scripts from the network.
        docs_url=None,
        redoc_url=None,
    )
    app.add_middleware(Guard, access=access)
    explain_errors(app)
    _add_routes(app, backend)
    page.add_routes(app, backend)
    if access.token is not None:
        schema = app.openapi()
        schema["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
        schema["security"], schema["paths"]["/healthz"]["get"]["security"] = [{"token": []}], []
        app.openapi = lambda: schema  # type: ignore[method-assign]
    return app


def _add_routes(app: FastAPI, backend: Backend) -> None:
    @app.get("/healthz", response_model=schemas.Health)
    async def health() -> Response:
        """Say that the server is up. It needs no token."""
        return reply({"status": "ok"})

    @app.post("/v1/decide", response_model=schemas.Decision)
    async def decide(body: schemas.Decide | None = None) -> Response:
        """Choose one visitor's action. It is on disk before the reply."""
        body = body or schemas.Decide(key=None)
        return reply(vars(await backend.decide(body.context, body.key)))

    @app.post("/v1/tell", response_model=schemas.Told)
    async def tell(body: schemas.Tell) -> Response:
        """Record the answer to a decision or a trial. The same call again changes nothing."""
        id = int(body.id)
        return reply({"id": id, "recorded": await backend.tell(id, body.response)})

    @app.post("/v1/ask", response_model=schemas.Trials)
    async def ask(body: schemas.Ask | None = None) -> Response:
        """Choose the next actions, or a whole plan, and open a trial for each."""
        return reply(await backend.call("ask", **vars(body or schemas.Ask())))

    @app.post("/v1/predict", response_model=schemas.Prediction)
    async def predict(body: schemas.Predict) -> Response:
        """Forecast the coming round at each row's actions and context."""
        return reply(await backend.call("predict", **vars(body)))

    @app.get("/v1/status", response_model=schemas.Status)
    async def status(
        context: Annotated[list[str], Query(description="NAME=VALUE, once for each name.")] = [],  # noqa: B006
    ) -> Response:
        """Show what is known, what looks best, and what is pending."""
        return reply(await backend.call("status", context=page.named(context) or None))

    @app.get("/v1/impact", response_model=schemas.Impact)
    async def impact() -> Response:
        """Show what the advice has earned against the holdout."""
        return reply(await backend.call("impact"))
