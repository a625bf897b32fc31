"""Public names that are imported on first use, so that no command pays for what it does not run."""

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any


def lazily(package: str, **homes: str) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a package's `__getattr__` and `__dir__`. `homes` lists the names in each module; `__` is a dot.

    A name in `__all__` that has no home is a subpackage.
    """
    modules = {name: home.replace("__", ".") for home, names in homes.items() for name in names.split()}

    def public() -> list[str]:
        return list(sys.modules[package].__all__)

    def get(name: str) -> Any:
        if name in modules:
            return getattr(import_module(f"{package}.{modules[name]}"), name)
        if name in public():
            return import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return get, public
