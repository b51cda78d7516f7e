"""Replies in JSON, and every error in one shape: `{error: {message, place}}`."""

import json
from collections.abc import Mapping
from contextlib import nullcontext
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.responses import Response

from firstmover.errors import FirstmoverError, LogError, command_line
from firstmover.study.file import Conflict, Unavailable, Unknown

_STATUS = (Unknown, 404, "id"), (Conflict, 409, "id"), (Unavailable, 503, "study")


def reply(content: Any, status: int = 200, headers: Mapping[str, str] | None = None) -> Response:
    text = json.dumps(content, separators=(",", ":"), allow_nan=False)
    return Response(text, status, headers, "application/json")


def refusal(status: int, message: str, place: str, headers: Any = None) -> Response:
    return reply({"error": {"message": message, "place": place}}, status, headers)


def explain_errors(app: FastAPI) -> None:
    @app.exception_handler(FirstmoverError)
    async def ours(request: Request, error: FirstmoverError) -> Response:
        with command_line() if request.url.path.startswith("/page") else nullcontext():
            message = str(error)
        has_id = request.url.path.endswith(("/tell", "/override"))
        for kind, status, place in _STATUS:
            if isinstance(error, kind):
                return refusal(status, message, place if has_id else "study")
        # Outside a command, a flag reads as its keyword, which is the body's field.
        is_answer = has_id and (isinstance(error, LogError) or error.place == "responses")
        return refusal(422, message, "response" if is_answer else error.place or "body")

    @app.exception_handler(RequestValidationError)
    async def malformed(request: Request, error: RequestValidationError) -> Response:
        first = error.errors()[0]
        if first["type"] == "json_invalid" or isinstance(first.get("input"), bytes):
            message = "The body is not JSON. Send an object, with Content-Type: application/json."
            return refusal(400, message, "body")
        place = ".".join(map(str, first["loc"][1:2])) or "body"
        return refusal(422, f"{place:.80}: {first['msg']}. /openapi.json has the fields.", place)

    @app.exception_handler(HTTPException)
    async def unrouted(request: Request, error: HTTPException) -> Response:
        if error.status_code in (404, 405):
            message = f"There is no route {request.method} {request.url.path:.80}."
            return refusal(
                error.status_code, f"{message} See /openapi.json.", "path", error.headers
            )
        return refusal(error.status_code, error.detail, "body", error.headers)

    @app.exception_handler(ClientDisconnect)
    async def abandoned(request: Request, error: ClientDisconnect) -> Response:
        return refusal(400, "The body ended early. Send it again.", "body")

    @app.exception_handler(Exception)
    async def unforeseen(request: Request, error: Exception) -> Response:
        message = "This is a fault in firstmover. The server's standard error has the details."
        return refusal(500, message, "server")
