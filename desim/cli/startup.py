"""Settings that shorten the start and the end of the program. They suit no process that desim does not own."""

import atexit
import gc
import sys

_OBJECTS_BETWEEN_COLLECTIONS = 1_000_000
"""More than the imports make. At Python's default, the collector searches them hundreds of times in vain."""


def speed_up_program() -> None:
    """Make Python collect garbage rarely and not at exit, and hide dask unless the command names a scheduler."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, 2, 2)
    atexit.register(gc.freeze)  # the system frees the memory sooner than a last collection would
    if not any(argument.startswith("--scheduler") for argument in sys.argv):
        for name in ("dask", "distributed"):  # xarray imports them wherever they are installed
            sys.modules.setdefault(name, None)  # type: ignore[arg-type]
