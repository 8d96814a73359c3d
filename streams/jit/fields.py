"""The state that kernels keep. A class declares it, and its NumPy record is derived from the class.

State has three lifetimes:

- A `Setting` is written once, when a stream starts.
- A `Measurement` follows the signals, and goes on while its element is disabled.
- Anything else is running state, such as a timer or a latch. It stays at zero while its element is disabled.

A plain field has the lifetime of the class that holds it, and a nested class keeps its own lifetimes. A mark of
`Fixed`, `Measured` or `Running` overrides both.
"""

import itertools
from collections.abc import Iterator
from enum import Enum, auto
from functools import cache
from typing import (
    Annotated,
    Any,
    ClassVar,
    NamedTuple,
    Protocol,
    TypeVar,
    get_args,
    get_origin,
    get_type_hints,
    overload,
)

import numba
import numpy as np
from numba.extending import typeof_impl
from numpy.typing import NDArray

T = TypeVar("T")
State = Any
"""A record whose fields are not declared by a class, as in a plugin that uses `slots`."""
States = NDArray[Any]
Bytes = NDArray[np.uint8]
Ring = NDArray[np.float32]
"""The latest samples, a row each. Its length is a power of two, and sample n lies in row `n & (len(ring) - 1)`."""

WORD_BYTES = 8
"""NumPy forgets a nested record's alignment, so every field starts on a multiple of this."""


class Lifetime(Enum):
    SETTING = auto()
    MEASUREMENT = auto()
    RUNNING = auto()


Fixed = Annotated[T, Lifetime.SETTING]
Measured = Annotated[T, Lifetime.MEASUREMENT]
Running = Annotated[T, Lifetime.RUNNING]


class Array(Protocol[T]):
    """A row of values or records, as mypy sees it. It is a NumPy array."""

    @overload
    def __getitem__(self, index: int | np.integer[Any], /) -> T: ...
    @overload
    def __getitem__(self, index: slice, /) -> "Array[T]": ...
    def __setitem__(self, index: int | np.integer[Any], value: T, /) -> None: ...
    def __iter__(self) -> Iterator[T]: ...
    def __len__(self) -> int: ...


Records = Array[T] | NDArray[Any]
"""An array as Python passes it to a compiled function."""


def array(length: int) -> Any:
    """Give the length of an `Array` field: `phases: Array[complex] = array(3)`."""
    return length


class _Field(NamedTuple):
    kind: Any
    length: int | None
    lifetime: Lifetime | None


class _FieldsType(type):
    """Lets compiled code name a class of state wherever it could name a dtype."""


class Fields(metaclass=_FieldsType):
    """Declares a record. It is never instantiated: `np.zeros(1, TheClass)` makes the records."""

    dtype: ClassVar[np.dtype[Any]]
    lifetime: ClassVar[Lifetime] = Lifetime.RUNNING

    def __init_subclass__(cls) -> None:
        fields = _declared(cls).items()
        cls.dtype = slots(**{name: (each.kind, each.length) if each.length else each.kind for name, each in fields})


@typeof_impl.register(_FieldsType)  # type: ignore[untyped-decorator]
def _as_dtype(fields: type[Fields], _: object) -> Any:
    return numba.types.DType(numba.from_dtype(fields.dtype))


def _declared(fields: type[Fields]) -> dict[str, _Field]:
    found = {}
    for name, hint in get_type_hints(fields, include_extras=True).items():
        if get_origin(hint) is ClassVar:
            continue
        kind, lifetime = get_args(hint) if get_origin(hint) is Annotated else (hint, None)
        if get_origin(kind) is Array:
            if not getattr(fields, name, 0):
                raise TypeError(f"{fields.__name__}.{name} needs its length, as in `= array(3)`")
            if get_origin(get_args(kind)[0]) is Annotated:
                raise TypeError(f"{fields.__name__}.{name} needs its mark outside, as in `Fixed[Array[float]]`")
            found[name] = _Field(get_args(kind)[0], getattr(fields, name), lifetime)
        elif hasattr(fields, name):
            raise TypeError(f"{fields.__name__}.{name} can have no default; every field starts at zero")
        else:
            found[name] = _Field(kind, None, lifetime)
    return found


class _Record(np.record):  # type: ignore[misc]
    """NumPy's own record makes a checked view at each access, which took a quarter of the time to wire a panel."""

    __getitem__ = np.void.__getitem__  # type: ignore[assignment]

    def __getattribute__(self, name: str) -> Any:
        if name in np.void.__getattribute__(self, "dtype").fields:
            return self[name]
        return super().__getattribute__(name)

    def __setattr__(self, name: str, value: Any) -> None:
        if name in np.void.__getattribute__(self, "dtype").fields:
            self[name] = value
        else:
            super().__setattr__(name, value)


def slots(**fields: Any) -> np.dtype[Any]:
    """The type of a record, without a class. A slot is a type, another record's type, or (type, length)."""
    types = [np.dtype(each) for each in fields.values()]
    *offsets, size = itertools.accumulate((-(-each.itemsize // WORD_BYTES) * WORD_BYTES for each in types), initial=0)
    layout: Any = {"names": list(fields), "formats": types, "offsets": offsets, "itemsize": size}
    return np.dtype((_Record, np.dtype(layout)))


class Setting(Fields):
    """Fields that are written once, when a stream starts."""

    lifetime = Lifetime.SETTING


class Measurement(Fields):
    """Fields that follow the signals, whether or not their element is enabled."""

    lifetime = Lifetime.MEASUREMENT


@cache
def running_words(fields: type[Fields]) -> list[int]:
    """The offset of each word of running state in a record."""
    offsets: list[int] = []
    layout: Any = fields.dtype.fields
    for name, field in _declared(fields).items():
        slot, start = layout[name]
        is_record = isinstance(field.kind, _FieldsType)
        if field.lifetime is None and is_record:
            for item in range(start, start + slot.itemsize, slot.base.itemsize):
                offsets += [item + inner for inner in running_words(field.kind)]
        elif (field.lifetime or fields.lifetime) is Lifetime.RUNNING:
            offsets += range(start, start + slot.itemsize, WORD_BYTES)
    return offsets


def field_at(record: np.dtype[Any], offset: int) -> str:
    """The dotted name of the field that holds this byte of a record."""
    layout: Any = record.fields
    name, (slot, start) = [each for each in layout.items() if each[1][1] <= offset][-1]
    if not slot.base.names:
        return str(name)
    return f"{name}.{field_at(slot.base, (offset - start) % slot.base.itemsize)}"


def fill(record: State, **values: object) -> None:
    """Set a record's fields by name."""
    for slot, value in values.items():
        record[slot] = value
