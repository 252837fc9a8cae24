"""The files of R's saveRDS() and save(), as text or binary, compressed or not.

The rdata package parses them. Its objects then become the values that a dump would give.
"""

import importlib
import io
import re
import struct
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from gibbsgraph import limits
from gibbsgraph.errors import DataError
from gibbsgraph.files.cells import Variables, to_text
from gibbsgraph.files.r_data import Sets
from gibbsgraph.files.r_factors import MISSING
from gibbsgraph.files.r_values import FUNCTIONS, Budget, Items, Value, Vector, unusable
from gibbsgraph.files.text import DataLimitError

# The format's version, R's version, and the oldest R that reads it. A table may start with A too.
TEXT_START = re.compile(
    r"RDA[23]\s+A\s|A\s+(?:2\s+\d{5,6}\s+(?:66560|131840)|3\s+\d{6}\s+197888)\s"
)
_BINARY_START = re.compile(rb"RDX[23]\n|X\n\0\0\0[\2\3]")
_COMPRESSIONS = {
    "gzip": re.compile(rb"\x1f\x8b"),
    "bz2": re.compile(rb"BZh[1-9]1AY"),
    "lzma": re.compile(rb"\xfd7zXZ"),
}
_WORKSPACE_MARK = len(b"RDX3\n")
_HEXADECIMAL = re.compile(rb"^-?0x[0-9a-f.]++p[-+]\d++$", re.MULTILINE)
_LIST, _NULL = 19, 254  # R's codes for these types
_LATIN_1 = 4  # a flag of a string
_PIECE = 1 << 24
_ADVICE = "Save it again in R, or write it with dump()."


def is_binary(content: bytes) -> bool:
    """Whether this is one of R's binary files, or is compressed as they usually are."""
    return any(start.match(content) for start in (_BINARY_START, *_COMPRESSIONS.values()))


def read_saved_text(text: str) -> list[Variables]:
    # R escapes the blanks in a string, so any others came from an editor.
    lines = re.sub(r"[ \t\r]", "", text).strip()
    content = f"{lines}\n".encode(errors="replace")
    if not text.endswith("\n") and not lines.endswith(f"\n{_NULL}"):
        raise DataError(f"this R file is cut short: its last line has no end. {_ADVICE}")
    # saveRDS(ascii = NA) writes numbers in hexadecimal, which rdata does not read.
    return _read(_HEXADECIMAL.sub(lambda it: b"%r" % float.fromhex(it[0].decode()), content))


def read_saved(content: bytes) -> list[Variables]:
    content = _unpacked(content)
    if _BINARY_START.match(content):
        return _read(content)
    if TEXT_START.match(content[:64].decode("latin-1")):
        return read_saved_text(content.decode("latin-1"))
    raise DataError("it is compressed, and is not an R .rds or .RData file. Unpack it.")


def _unpacked(content: bytes) -> bytes:
    module = next((name for name, start in _COMPRESSIONS.items() if start.match(content)), None)
    if module is None:
        return content
    unpacked = io.BytesIO()
    try:
        with importlib.import_module(module).open(io.BytesIO(content), "rb") as file:
            while unpacked.tell() <= limits.MAX_FILE_BYTES:
                if not unpacked.write(file.read(_PIECE)):
                    return unpacked.getvalue()
    except Exception as error:  # Each library has its own errors for damage.
        raise DataError(f"it is compressed, and damaged or cut short ({error}).") from None
    raise DataLimitError(
        f"it unpacks to more than the limit of {limits.MAX_FILE_BYTES:,} bytes a file "
        "(gibbsgraph.limits.MAX_FILE_BYTES). Split it, or pass the data as arrays."
    )


def _read(content: bytes) -> list[Variables]:
    workspace = content.startswith(b"RD")
    try:
        saved = _parse(content[_WORKSPACE_MARK:] if workspace else content)
        budget = Budget()
        if workspace:
            values: Items = [(name, _value(item, budget)) for name, item in _pairs(saved)]
        else:
            values = [(None, _value(saved, budget))]
    except DataError:
        raise
    except (MemoryError, RecursionError):
        raise DataLimitError(
            "this R file holds too many objects, or too large ones. Save only the model's data."
        ) from None
    except NotImplementedError as error:
        raise DataError(
            f"this R file is damaged, or holds an object that cannot be read ({error}). "
            "Save only the model's data."
        ) from None
    except Exception:  # Damage surfaces as many kinds of error, with nothing that helps a user.
        raise DataError(f"this R file is damaged or cut short. {_ADVICE}") from None
    sets = Sets()
    for name, value in values:
        if name is None and not isinstance(value, list):
            raise DataError(
                "it holds one R value, which has no name. Save a named list or a data frame, as "
                "in saveRDS(list(y = y), file)."
            )
        sets.add(name, value)
    return sets.finish()


def _parse(content: bytes) -> Any:
    from rdata.parser import parse_data

    binary = content.startswith(b"X")
    if binary:
        # rdata does not notice that a file's last array is cut short. So the saved object is made
        # the first of a list of two, whose second is then found only if the first is whole.
        version, _, _, encoding_length = struct.unpack_from(">4i", content, 2)
        header = 14 if version == 2 else 18 + encoding_length
        opening, closing = struct.pack(">2i", _LIST, 2), struct.pack(">i", _NULL)
        content = b"".join([content[:header], opening, memoryview(content)[header:], closing])
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)  # It warns of damage, and reads on.
        saved = parse_data(content, expand_altrep=False, extension=".rds").object
    return saved.value[0] if binary else saved


def _pairs(pairs: Any) -> Iterator[tuple[str, Any]]:
    """The names and objects of a linked list, as a workspace and attributes are stored."""
    while pairs is not None and pairs.info.type.name == "LIST":
        yield _symbol(pairs.tag), pairs.value[0]
        pairs = pairs.value[1]


def _symbol(symbol: Any) -> str:
    return _string((symbol.referenced_object or symbol).value)


def _string(saved: Any) -> str:
    if saved.value is None:
        return MISSING
    return str(saved.value.decode("cp1252" if saved.info.gp & _LATIN_1 else "utf-8", "replace"))


def _value(saved: Any, budget: Budget) -> Value:
    kind, attributes = saved.info.type.name, saved.attributes
    value: Value
    if kind in ("LGL", "INT", "REAL"):
        with np.errstate(invalid="ignore"):  # R's NA is a NaN that signals when it is used.
            numbers = np.ma.filled(saved.value.astype(np.float64), np.nan)
            value = Vector(np.where(np.isnan(numbers), np.nan, numbers), integer=kind == "INT")
    elif kind == "STR":
        value = Vector(to_text([_string(item) for item in saved.value]))
    elif kind == "VEC":
        value = [(None, _value(item, budget)) for item in saved.value]
    elif kind == "ALTREP":
        description, state, attributes = saved.value
        value = _expanded(_symbol(description.value[0]), state, budget)
    else:
        return None if kind == "NILVALUE" else unusable("object that is not numbers or text")
    known: Items = [
        (name, _value(attribute, budget))
        for name, attribute in _pairs(attributes)
        if name in ("dim", "names", "levels", "class")
    ]
    return FUNCTIONS["structure"]([(None, value), *known], budget)


def _expanded(form: str, state: Any, budget: Budget) -> Value:
    """A vector that R saved in a short form. rdata's own expansion has no limit on its size."""
    if form in ("compact_intseq", "compact_realseq"):
        length, first, step = state.value.tolist()
        budget.spend(length)
        return Vector(first + step * np.arange(int(length)), integer=form == "compact_intseq")
    if form.startswith("wrap_") or form == "deferred_string":
        inner = _value(state.value[0], budget)
        if isinstance(inner, Vector):
            # Only the outer object's attributes count.
            inner = replace(inner, shape=None, levels=None)
            return Vector(inner.text) if form == "deferred_string" else inner
        return inner
    raise NotImplementedError(f"a vector of the class {form}")
