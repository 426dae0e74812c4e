"""Compiling with Numba, through a disk cache that can be shared, damaged or read-only.

Numba's own cache trusts what it finds and misses changes in a kernel's helpers. Here each entry is one file with a
checksum, named for all the source that went into it, and any failure to read or write it only means compiling.
"""

import functools
import hashlib
import os
import pickle
import sys
import threading
import types
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import caching, ccallback, compiler, serialize
from numba.core.runtime import rtsys

from pestabm.engines.compiled.primitives import GENERATED_SIGNATURE
from pestabm.io.files import replacing

_OPTIONS = {"error_model": "numpy", "_nrt": False}  # no exceptions and no reference counts: kernels never allocate
_DIGEST_BYTES = 32
_generated: dict[str, Any] = {}
_lock = threading.Lock()


def cache_folder() -> Path:
    return Path(os.environ.get("PESTABM_CACHE") or platformdirs.user_cache_path("pestabm"))


@functools.cache
def _source_stamp(folder: Path) -> str:
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()


class _CheckedCache(caching.NullCache):
    def __init__(self, identity: str, folder: Path) -> None:
        self._identity = (identity, _source_stamp(folder), numba.__version__, sys.version)

    def _path(self, signature: Any, codegen: Any) -> Path:
        key = repr((self._identity, str(signature), codegen.magic_tuple()))
        return cache_folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            content = self._path(signature, context.codegen()).read_bytes()
            if hashlib.sha256(content[_DIGEST_BYTES:]).digest() == content[:_DIGEST_BYTES]:
                rtsys.initialize(context)  # the rest of the context is slow to load, and only compiling needs it
                return compiler.CompileResult._rebuild(context, *pickle.loads(content[_DIGEST_BYTES:]))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception), replacing(self._path(signature, compiled.codegen)) as unfinished:
            content = serialize.dumps(compiled._reduce())
            unfinished.write_bytes(hashlib.sha256(content).digest() + content)


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled entry point that is called from Python and lets other threads run."""
    dispatcher = numba.njit(nogil=True, **_OPTIONS)(function)
    folder = Path(function.__code__.co_filename).parent
    dispatcher._cache = _CheckedCache(f"{function.__module__}.{function.__qualname__}", folder)
    return dispatcher


def helper(function: Callable[..., Any]) -> Any:
    """A compiled function that kernels call."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)


def subroutine(function: Callable[..., Any]) -> Any:
    """A helper that is too large to be copied into each of its callers."""
    return numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def address_of_generated(source: str) -> int:
    """Compile the function `generated` in this source, which holds nothing that a user wrote."""
    with _lock:
        if source not in _generated:
            module = types.ModuleType(f"pestabm_generated_{hashlib.sha256(source.encode()).hexdigest()[:24]}")
            sys.modules[module.__name__] = module
            exec(compile(source, module.__name__, "exec"), module.__dict__)
            function = ccallback.CFunc(module.generated, GENERATED_SIGNATURE, locals={}, options=dict(_OPTIONS))
            function._cache = _CheckedCache(source, Path(__file__).parent)
            function.compile()
            _generated[source] = function
        return int(_generated[source].address)
