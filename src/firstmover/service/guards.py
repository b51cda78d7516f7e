"""Who may call, and with how much: checked before any route sees a request."""

import base64
import binascii
import hmac
import ipaddress
import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from firstmover.service.replies import refusal

#: The largest bodies, in bytes: for one visitor, for a file, and for anything else.
VISIT, UPLOAD, BODY = 2**16, 2**26, 2**23
_LIMITS = {"/v1/decide": VISIT, "/v1/tell": VISIT, "/page/sales": UPLOAD, "/page/list": UPLOAD}
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::\d{1,5})?")


class Access(NamedTuple):
    token: bytes | None
    #: The names that the header Host may have; and whether an address in it must be loopback.
    names: frozenset[str]
    is_local: bool

    @classmethod
    def of(cls, token: str | None, names: Iterable[str], is_local: bool) -> "Access":
        known = frozenset(_name(name) or name for name in (*names, "localhost"))
        return cls(None if token is None else token.encode(), known, is_local)


class Guard:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self.app, self.access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        headers, limit = dict(scope["headers"]), _LIMITS.get(scope["path"], BODY)
        if found := self._refused(scope, headers, limit):
            status, message, place = found
            # What the caller may still be sending is not read.
            extra = {"Connection": "close"} if status == 413 else {}
            if status == 401:
                extra["WWW-Authenticate"] = 'Basic realm="firstmover", charset="UTF-8"'
            return await refusal(status, message, place, extra)(scope, receive, send)
        received = 0

        async def counted() -> Message:
            nonlocal received
            message = await receive()
            if (received := received + len(message.get("body", b""))) > limit:
                raise HTTPException(413, _too_large(limit), {"Connection": "close"})
            return message

        return await self.app(scope, counted, send)

    def _refused(
        self, scope: Scope, headers: dict[bytes, bytes], limit: int
    ) -> tuple[int, str, str] | None:
        host, access = headers.get(b"host", b"").decode("latin-1").lower(), self.access
        if not _is_known(access, host):
            remedy = "If that is its name, start it with --allow-host NAME."
            return 403, f"This service does not answer to '{host:.80}'. {remedy}", "Host"
        if _is_foreign(scope, headers, host, access):
            remedy = "Call it from your server, and not from a visitor's browser."
            return 403, f"This request comes from another site's page. {remedy}", "Origin"
        needs_token = access.token is not None and scope["path"] != "/healthz"
        given = _offered(headers.get(b"authorization", b"")) if needs_token else b""
        if needs_token and not hmac.compare_digest(given, access.token or b""):
            remedy = "Send 'Authorization: Bearer TOKEN'. A browser takes it as the password."
            return 401, f"The token is missing or wrong. {remedy}", "Authorization"
        if int(headers.get(b"content-length", 0)) > limit:
            return 413, _too_large(limit), "body"
        return None


def _name(host: str) -> str | None:
    match = _HOST.fullmatch(host.lower())
    return match and (match[1] or match[2])


@lru_cache(maxsize=64)
def _is_known(access: Access, host: str) -> bool:
    """Another site can point a name of its own at this machine, but not an address."""
    if (name := _name(host)) in access.names:
        return True
    try:
        return ipaddress.ip_address(name or "").is_loopback or not access.is_local
    except ValueError:
        return False


def _is_foreign(scope: Scope, headers: dict[bytes, bytes], host: str, access: Access) -> bool:
    site = headers.get(b"sec-fetch-site")
    if site not in (None, b"same-origin", b"none"):
        # A link to the page is harmless: whoever follows it sees the page, and its site does not.
        is_link = headers.get(b"sec-fetch-dest") == b"document" and scope["method"] == "GET"
        return not (is_link and scope["path"] == "/")
    if (origin := headers.get(b"origin")) is None:
        return False
    # A proxy may have rewritten Host, and then only the browser knows.
    own = origin.decode("latin-1").lower().partition("://")[2]
    return own != host and not (site == b"same-origin" and _is_known(access, own))


def _offered(header: bytes) -> bytes:
    scheme, _, value = header.partition(b" ")
    if scheme.lower() != b"basic":
        return value.strip() if scheme.lower() == b"bearer" else b""
    try:
        return base64.b64decode(value).partition(b":")[2]
    except binascii.Error:
        return b""


def _too_large(limit: int) -> str:
    size = f"{limit >> 20} MiB" if limit >> 20 else f"{limit >> 10} KiB"
    return f"The body is larger than {size}, which is the most that this route takes. Send less."
