"""Starting the service: its arguments, its socket, and the server."""

import contextvars
import ipaddress
import os
import signal
import socket
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from firstmover.errors import ArgumentError

if TYPE_CHECKING:
    from firstmover.study import Study


def serve(
    study: "Study | str | os.PathLike[str]",
    *,
    port: int = 8000,
    host: str = "127.0.0.1",
    token_file: str | os.PathLike[str] | None = None,
    allow_host: str | Sequence[str] = (),
    expire: float | str | None = None,
    unanswered: Any = None,
) -> None:
    """Serve a study until the process is interrupted, and print its address.

    Any `host` but loopback needs a `token_file`. `allow_host` names what else callers may put in
    the header Host. `expire` and `unanswered` are as for `Study.update`, and the study keeps them.
    """
    if not (find_spec("fastapi") and find_spec("uvicorn")):
        raise ArgumentError(
            "Serving needs FastAPI and uvicorn. Install them with: pip install 'firstmover[serve]'"
        )
    import uvicorn

    from firstmover.game.values import whole_number
    from firstmover.service.app import build
    from firstmover.service.backend import Backend
    from firstmover.service.guards import Access
    from firstmover.study import Study

    address = _address(host, whole_number(port, "--port", 0, 65_535))
    token = None if token_file is None else _token(token_file)
    is_local = ipaddress.ip_address(address[4][0]).is_loopback
    if token is None and not is_local:
        raise ArgumentError(
            f"--host {host} lets other machines in, so it needs a secret. Write a long random one "
            "to a file, and give that with --token-file FILE."
        )
    names = [host, *([allow_host] if isinstance(allow_host, str) else allow_host)]
    access = Access.of(token, names + [socket.gethostname()] * (not is_local), is_local)
    path = study._file.path if isinstance(study, Study) else study
    with closing(_listening(address, host, port)) as listener, closing(Backend(path)) as backend:
        backend.start(expire, unanswered)
        config = uvicorn.Config(
            build(backend, access),
            log_level="warning",
            access_log=False,
            server_header=False,
            proxy_headers=False,
            ws="none",
            timeout_graceful_shutdown=10,
        )
        shown = f"[{host}]" if ":" in host else host
        print(f"Serving {path} at http://{shown}:{listener.getsockname()[1]}", flush=True)
        with suppress(KeyboardInterrupt), _terminable():
            # Outside the command's context, messages name a body's fields and not flags.
            contextvars.Context().run(uvicorn.Server(config).run, [listener])


@contextmanager
def _terminable() -> Iterator[None]:
    """uvicorn raises SIGTERM again once it has stopped, which would skip closing the study."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)


def _address(host: str, port: int) -> Any:
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM, proto=socket.IPPROTO_TCP)
    except (OSError, UnicodeError, TypeError):
        raise ArgumentError(
            f"--host: {host!r:.60} is no address of this machine. Give one such as 127.0.0.1."
        ) from None
    return min(found, key=lambda each: each[0] != socket.AF_INET)


def _listening(address: Any, host: str, port: int) -> socket.socket:
    # Only with the protocol named does asyncio switch off Nagle's delay.
    listener = socket.socket(*address[:3])
    try:
        if os.name == "posix":
            listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind(address[4])
        listener.listen(2048)
    except OSError as error:
        listener.close()
        raise ArgumentError(
            f"Cannot listen on port {port} of {host}: {error.strerror}. Choose another with "
            "--port N."
        ) from None
    return listener


def _token(path: str | os.PathLike[str]) -> str:
    try:
        token = Path(path).read_text(encoding="utf-8-sig").strip()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "it is not text"
        raise ArgumentError(f"--token-file: cannot read {path}: {reason}.") from None
    if not token or not (token.isascii() and token.isprintable()):
        raise ArgumentError(
            f"--token-file: {path} must hold one line of ASCII text. Make one with: "
            f"openssl rand -hex 32 > {path}"
        )
    return token
