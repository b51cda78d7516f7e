import os
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import httpx
import pytest


@contextmanager
def _served(path, *flags, **options):
    command = [sys.executable, "-m", "firstmover", "serve", path, "--port", "0", *flags]
    with subprocess.Popen(
        list(map(os.fspath, command)), stdout=subprocess.PIPE, text=True, **options
    ) as server:
        try:
            address = server.stdout.readline().split()[-1]
            with httpx.Client(base_url=address, timeout=60, trust_env=False) as client:
                client.server = server
                yield client
        finally:
            server.terminate()


@pytest.fixture(scope="session")
def served():
    """`with served(path, *flags) as client` runs the command, on a free port of loopback."""
    return _served


@pytest.fixture
def serve():
    """The same, until the end of the test."""
    with ExitStack() as stack:
        yield lambda *arguments, **options: stack.enter_context(_served(*arguments, **options))
