"""`njit`: numba's decorator, releasing the GIL, with machine code kept in `kernels.cache`.

    @njit                    or    @njit(fastmath=True, parallel=True)

Call `kernels.isa.select` before importing this module. numba's own cache is not used: ranks that start
together can corrupt its shared index, and it misses a change to a function called from another file.
Here an entry depends on the CPU target, the signature, and the source of every compiled function reached.
While one rank compiles, the others wait for its result.
"""

import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from types import CodeType
from typing import Any

import numba
import numpy as np
from numba.core import caching, compiler, serialize

from kernels import cache

_CONFIG: Any = numba.config  # its names are made at run time
_DEFAULTS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def njit(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    if function is None:
        return functools.partial(njit, **options)
    dispatcher: Any = numba.njit(**(_DEFAULTS | options))(function)
    if _CONFIG.DISABLE_JIT:
        return dispatcher
    store = dispatcher._cache = _Store(dispatcher)
    compile_now = dispatcher.compile

    def compile_in_turn(signature: Any) -> Any:
        name = store.name(signature)
        if function.__closure__:
            # numba tells closures apart by a counter, so two from different runs could share a symbol.
            function.__qualname__ = f"{function.__code__.co_qualname}_{name[-16:]}"
        with cache.making(name):
            return compile_now(signature)

    dispatcher.compile = compile_in_turn
    return dispatcher


class _Store(caching.NullCache):
    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def name(self, signature: Any) -> str:
        function = self._dispatcher.py_func
        return cache.entry_name(
            f"numba-{function.__name__}",
            (function.__module__, function.__code__.co_firstlineno, str(signature)),
            sorted((key, str(_in_order(value))) for key, value in self._dispatcher.targetoptions.items()),
            self._dispatcher.targetctx.codegen().magic_tuple(),
            (sys.version, numba.__version__, np.__version__, _CONFIG.BOUNDSCHECK),
            _fingerprint(function, set()),
        )

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        if (data := cache.read(self.name(signature))) is None:
            return None
        target_context.refresh()
        return compiler.CompileResult._rebuild(target_context, *pickle.loads(data))

    def save_overload(self, signature: Any, result: Any) -> None:
        # Addresses baked into the code would be wrong in another process.
        if not result.lifted and not result.library.has_dynamic_globals:
            cache.write(self.name(signature), serialize.dumps(result._reduce()))


def _in_order(option: Any) -> Any:
    return sorted(option) if isinstance(option, set) else option


def _fingerprint(function: Any, seen: set[Any]) -> list[Any]:
    """The function's source file, and the constants and compiled functions that numba freezes into it."""
    if function in seen:
        return []
    seen.add(function)
    names = _names(function.__code__)
    values = [function.__globals__[name] for name in names if name in function.__globals__]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    for module in [value for value in values if isinstance(value, type(sys))]:
        if module.__name__.partition(".")[0] not in ("numpy", "numba", "math"):
            values += [vars(module)[name] for name in names if name in vars(module)]
    parts: list[Any] = [function.__code__.co_qualname, _source_digest(function.__code__.co_filename)]
    for value in values:
        if inner := getattr(value, "py_func", None) or getattr(value, "_defn", None):
            parts.append(_fingerprint(inner, seen))
        elif isinstance(value, np.ndarray):
            parts.append(hashlib.sha256(value.tobytes()).hexdigest())
        elif isinstance(value, int | float | complex | str | tuple):
            parts.append(value)
    return parts


def _names(code: CodeType) -> list[str]:
    nested = [name for inner in code.co_consts if isinstance(inner, CodeType) for name in _names(inner)]
    return [*code.co_names, *nested]


@functools.cache
def _source_digest(filename: str) -> str:
    try:
        return hashlib.sha256(Path(filename).read_bytes()).hexdigest()
    except OSError:
        # Typed at a prompt: nothing says that the next process will see the same source.
        return np.random.default_rng().bytes(16).hex()
