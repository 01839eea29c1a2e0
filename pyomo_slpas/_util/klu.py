"""Loads `nbklu` so that it calls its own KLU.

Its extension exports KLU's symbols. Where another copy of KLU is loaded globally, as lightsim2grid's
is, the dynamic linker binds our calls to that copy, and Python aborts at the first factorisation.
"""

import ctypes
import importlib
import os
import sys
from typing import Any

_SHARED_SYMBOLS = ("klu_factor", "amd_order", "btf_order", "colamd", "SuiteSparse_malloc", "SuiteSparse_config")


def load_klu() -> Any:
    """None where it has no wheel, or cannot be loaded safely."""
    try:
        if os.name != "posix" or not _another_copy_is_global():
            return importlib.import_module("nbklu")
        # Once it is loaded, it may be bound already. And deep binding would mix two allocators.
        if "nbklu._ext" in sys.modules or not hasattr(os, "RTLD_DEEPBIND") or _allocator_is_replaced():
            return None
        flags = sys.getdlopenflags()
        sys.setdlopenflags(os.RTLD_NOW | os.RTLD_DEEPBIND)
        try:
            return importlib.import_module("nbklu")
        finally:
            sys.setdlopenflags(flags)
    except (ImportError, OSError):
        return None


def _another_copy_is_global() -> bool:
    everything = ctypes.CDLL(None)
    return any(hasattr(everything, symbol) for symbol in _SHARED_SYMBOLS)


def _allocator_is_replaced() -> bool:
    ours, libcs = (ctypes.cast(ctypes.CDLL(name).free, ctypes.c_void_p).value for name in (None, "libc.so.6"))
    return ours != libcs
