"""Pickles that survive change: permanent tags, a format number, and upgrades.

A pickle names nothing of this package but `blank`, so any class may move.
"""

import copyreg
import dataclasses
import inspect
import sys
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

Stored = TypeVar("Stored", bound=type)
State = dict[str, Any]

FORMAT = 2
CLASSES: dict[str, type] = {}

_PACKAGE = __name__.partition(".")[0]
_FORMAT_KEY = "__format__"
_RECORDS_KEY = "__records__"
_TOO_NEW = (
    f"This object was stored by a newer {_PACKAGE}: it has {{}}, and this version reads "
    f"formats up to {FORMAT}. Upgrade the package to open it."
)


def blank(tag: str) -> object:
    """Return an object for a pickle to fill. This name and its module are permanent."""
    if tag not in CLASSES:
        raise ValueError(_TOO_NEW.format(f"the unknown part {tag!r}"))
    return object.__new__(CLASSES[tag])


def stored(tag: str, *, was: str | tuple[str, ...] = ()) -> Callable[[Stored], Stored]:
    """Mark a class that users' pickles hold, under a tag that never changes.

    `was` lists the modules, or "module:name", under which releases had the class. Format 1
    and skops name it so. A parameter or field that an older state lacks gets its default;
    any other change needs a method `_upgrade(self, version)`, which runs after that.
    """

    def register(cls: Stored) -> Stored:
        if CLASSES.setdefault(tag, cls).__qualname__ != cls.__qualname__:
            raise TypeError(f"The tag {tag!r} is taken by {CLASSES[tag]}.")
        CLASSES[tag] = cls
        cls.__getstate__ = _get_state  # type: ignore[attr-defined,method-assign,assignment]
        cls.__setstate__ = _set_state  # type: ignore[attr-defined]
        copyreg.pickle(cls, lambda self: (blank, (tag,), _get_state(self)))  # type: ignore[arg-type,return-value]
        for path in [was] if isinstance(was, str) else was:
            _leave_at(path, cls)
        return cls

    return register


def _leave_at(path: str, cls: type) -> None:
    """Let a class be found where it once was, in a stand-in if that module is gone."""
    module, _, name = f"{_PACKAGE}.{path}".partition(":")
    setattr(
        sys.modules.setdefault(module, ModuleType(module)), name or cls.__name__, cls
    )


def _get_state(self: object) -> State:
    state: State = vars(self) | {_FORMAT_KEY: FORMAT}
    # Record arrays go by field, since skops cannot store one that holds objects.
    for name, value in vars(self).items():
        if isinstance(value, np.recarray):
            fields = {field: np.array(value[field]) for field in value.dtype.names}
            state.setdefault(_RECORDS_KEY, {})[name] = fields
            del state[name]
    return state


def _set_state(self: Any, state: State) -> None:
    state = dict(state)
    version = state.pop(_FORMAT_KEY, 1)
    if version > FORMAT:
        raise ValueError(_TOO_NEW.format(f"format {version}"))
    for name, fields in state.pop(_RECORDS_KEY, {}).items():
        kinds = np.dtype([(field, values.dtype) for field, values in fields.items()])
        state[name] = np.rec.fromarrays(list(fields.values()), dtype=kinds)
    vars(self).update(state)
    vars(self).update(_missing_defaults(type(self), state))
    if version < FORMAT and hasattr(self, "_upgrade"):
        self._upgrade(version)


def _missing_defaults(cls: type, state: State) -> State:
    if dataclasses.is_dataclass(cls):
        return {
            each.name: each.default_factory()
            for each in dataclasses.fields(cls)
            if each.name not in state and callable(each.default_factory)
        }  # plain defaults are attributes of the class
    return {
        name: parameter.default
        for name, parameter in inspect.signature(cls).parameters.items()
        if name not in state and parameter.default is not parameter.empty
    }
