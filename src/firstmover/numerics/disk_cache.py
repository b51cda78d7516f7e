"""Compiled code on disk. Whatever goes wrong here costs a compilation and nothing else."""

import hashlib
import os
import pickle
import platform
import sys
import tempfile
import zlib
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import jax
import jaxlib
import numpy as np
import platformdirs
from jax.experimental import serialize_executable

_MOST_BYTES = 500_000_000
_SUFFIX = ".compiled"
#: The packages whose code is traced.
_TRACED = ("numerics", "game", "followers", "inference", "actions", "policies", "simulation")


def load(name: str) -> Any:
    """The executable stored under `name`, or None."""
    with suppress(Exception):
        path = _path(name)
        # Loading runs the file's code, so it must be this user's own.
        if hasattr(os, "getuid") and path.stat().st_uid != os.getuid():
            return None
        # zlib's checksum catches a damaged file.
        payload, inputs, outputs = pickle.loads(zlib.decompress(path.read_bytes()))
        if b"lapack_" in payload:
            # JAX links LAPACK when it first lowers a call to it, and crashes without.
            jax.jit(jax.lax.linalg.cholesky).lower(np.eye(2))
        executable = serialize_executable.deserialize_and_load(
            payload, inputs, outputs, execution_devices=jax.devices()[:1]
        )
        with suppress(OSError):
            path.touch()
        return executable
    return None


def store(name: str, executable: Any) -> None:
    with suppress(Exception):
        path = _path(name)
        path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
        content = zlib.compress(pickle.dumps(serialize_executable.serialize(executable)), 1)
        with tempfile.NamedTemporaryFile(dir=path.parent, suffix=_SUFFIX, delete=False) as file:
            file.write(content)
        Path(file.name).replace(path)
        _drop_oldest(path.parent)


def _drop_oldest(folder: Path) -> None:
    files = [(path.stat(), path) for path in folder.glob(f"*{_SUFFIX}")]
    size = 0
    for status, path in sorted(files, key=lambda file: -file[0].st_mtime):
        size += status.st_size
        if size > _MOST_BYTES:
            path.unlink(missing_ok=True)


def _path(name: str) -> Path:
    folder = os.environ.get("FIRSTMOVER_CACHE") or platformdirs.user_cache_dir("firstmover")
    return Path(folder) / (hashlib.sha256(_environment() + name.encode()).hexdigest() + _SUFFIX)


@cache
def _environment() -> bytes:
    """Everything besides the game that compiled code depends on."""
    versions = (sys.version, jax.__version__, jaxlib.__version__, np.__version__)
    machine = (platform.machine(), _processor(), jax.default_backend(), os.getenv("XLA_FLAGS"))
    digest = hashlib.sha256(repr((versions, machine)).encode())
    root = Path(__file__).parents[1]
    for source in sorted(path for package in _TRACED for path in (root / package).glob("*.py")):
        digest.update(source.read_bytes())
    return digest.digest()


def _processor() -> str:
    """Its instruction sets, where the system lists them: a home folder may serve many machines."""
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        return next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return platform.node()
