"""Settings that spare a command's start needless effort. Only the command line owns its process, and may make them."""

import importlib.util
import sys

from pyomo_slpas.templates.internals import forget_import_hook

RARE_COLLECTIONS = 5_000_000  # objects between two passes of the cycle collector


def put_off_imports() -> None:
    """SciPy asks for all of NumPy's parts, and Pyomo answers any import of SciPy by importing its statistics."""
    forget_import_hook("scipy")
    numpy = importlib.import_module("numpy")
    for part in ("f2py", "testing"):
        name = f"numpy.{part}"
        if name not in sys.modules and (spec := importlib.util.find_spec(name)) and spec.loader:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, part, module)
