"""Fast identification of linear systems with a symmetric state matrix."""

import importlib as _importlib
import os as _os
import sys as _sys
import types as _types
import typing as _typing

from ._base.native import core as _core
from ._base.version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from ._public import *  # noqa: F403

# The private modules that pickles of release 0.1 name. `_released` fills them.
_ADDRESSES = (
    "_batch _circuit _errors _estimate _evidence _findings _fit _intervals _modal "
    "_modal.compressed _modal.linearised _modal.modes _model _network _options _progress _record "
    "_result _scaling _validation"
)


def get_include() -> str:
    """Returns the folder to put on the include path for `symid/kernel.hpp`. It holds Eigen too."""
    return _os.path.join(_os.path.dirname(_os.path.dirname(_core.__file__)), "include")


def _load() -> None:
    public = _importlib.import_module("._public", __name__)
    globals().update({name: getattr(public, name) for name in public.__all__})
    globals()["__all__"] = sorted([*public.__all__, "get_include"])


def _on_first_use(module: _types.ModuleType) -> _typing.Callable[[str], _typing.Any]:
    def attribute(name: str) -> _typing.Any:
        if name == "__all__" or not name.startswith("_"):
            _load()
        if name not in vars(module):
            raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")
        return vars(module)[name]

    return attribute


def __dir__() -> list[str]:
    _load()
    return sorted(globals())


globals()["__getattr__"] = _on_first_use(_sys.modules[__name__])
for _address in _ADDRESSES.split():
    _module = _sys.modules[f"{__name__}.{_address}"] = _types.ModuleType(f"{__name__}.{_address}")
    vars(_module)["__getattr__"] = _on_first_use(_module)
