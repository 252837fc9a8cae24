"""From the bytes of a file, as people save them, to text."""

import codecs
import os
import re
import warnings
from pathlib import Path

from gibbsgraph import limits
from gibbsgraph.errors import DataError, GibbsGraphWarning, LimitError


class DataLimitError(DataError, LimitError):
    """A file, or what it describes, is past one of the stated limits."""


# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_OTHER_FORMATS = (
    (b"PK\x03\x04", "a zip archive or a workbook", "Unpack it, or save the sheet as CSV."),
    (b"\xd0\xcf\x11\xe0", "an Excel or Word document", "Save it as CSV or as plain text."),
    (b"CDOo", "a WinBUGS .odc document", "Save it from WinBUGS as plain text."),
    (b"{\\rtf", "a rich text document", "Save it as plain text."),
    (b"%PDF-", "a PDF document", "Paste its text into a plain text file."),
    (b"\x93NUMPY", "a single NumPy array, which has no name", "Write it with numpy.savez."),
    (
        (b"\x1f\x8b", b"\xfd7zXZ", b"BZh91AY", b"RDX2\n", b"RDX3\n"),
        "compressed, or an R .RData or .rds file",
        "Give a plain text file.",
    ),
)
_CONTROL_BYTES = bytes(set(range(32)) - set(b"\t\n\v\f\r\x1a"))
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp936", "cp949", "cp950"]
_PLAIN = {
    **dict.fromkeys("‘’‚‛′", "'"),
    **dict.fromkeys("“”„‟″", '"'),
    **dict.fromkeys("−‐‑‒–—﹣", "-"),
    **{chr(wide): chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)},  # Full-width ASCII.
    **dict.fromkeys("∼˜", "~"),
    **dict.fromkeys("∗×", "*"),
    **dict.fromkeys("\xa0\u202f\u205f\u3000\u2028\u2029\x85\f\v", " "),
    **dict.fromkeys(map(chr, range(0x2000, 0x200B)), " "),
    **dict.fromkeys("\u200b\u200c\u200d\u200e\u200f\u202a\u202c\u2060\ufeff\xad", ""),
    "ﬀ": "ff",
    "ﬁ": "fi",
    "ﬂ": "fl",
    "ﬃ": "ffi",
    "ﬄ": "ffl",
    "ﬅ": "st",
    "ﬆ": "st",
    "←": "<-",
    "ˆ": "^",
    "≤": "<=",
    "≥": ">=",
    "≠": "!=",
    "⁄": "/",
    "∕": "/",
}
_PIECE = 1 << 20
_PLAIN_TABLE = str.maketrans(_PLAIN)


def read_text(path: str | os.PathLike[str]) -> str:
    """The text of a file in any common encoding, with every line ended by a line feed."""
    return decode(read_bytes(path), os.fspath(path))


def decode(content: bytes, name: str) -> str:
    text = _decode(content, name)
    if "\r" in text:
        # CR CR LF is what Windows makes of a CRLF written in text mode.
        for line_end in ("\r\r\n", "\r\n", "\r"):
            text = text.replace(line_end, "\n")
    return text.lstrip("\ufeff").removesuffix("\x1a")


def read_bytes(path: str | os.PathLike[str]) -> bytes:
    name = os.fspath(path)
    try:
        if Path(name).is_dir():
            raise DataError(f"{name!r} is a folder. Give the path of a file.")
        with open(name, "rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe reports no size, so what is read is counted as well.
            parts: list[bytes] = []
            count = 0
            while max(size, count) <= limits.MAX_FILE_BYTES:
                if not (part := file.read(max(size - count, 1 << 20))):
                    return b"".join(parts)
                parts.append(part)
                count += len(part)
    except DataError:
        raise
    except FileNotFoundError:
        raise DataError(f"There is no file {name!r}. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise DataError(f"The file {name[:200]!r} cannot be read: {reason}.") from None
    raise DataLimitError(
        f"{name} is larger than the limit of {limits.MAX_FILE_BYTES:,} bytes a file "
        "(gibbsgraph.limits.MAX_FILE_BYTES). Split it, or pass the data as arrays."
    )


def plain_punctuation(text: str) -> str:
    """Undo what typesetting does to quotes, signs, spaces and ligatures. Lines stay as they are."""
    if text.isascii() and "\f" not in text and "\v" not in text:
        return text
    if len(text) < 200:
        return text.translate(_PLAIN_TABLE)
    if len(text) > _PIECE:  # Each piece shrinks to a byte a character once it is plain.
        starts = range(0, len(text), _PIECE)
        return "".join([plain_punctuation(text[start : start + _PIECE]) for start in starts])
    # On long text this is many times quicker than str.translate.
    for typeset, plain in _PLAIN.items():
        if typeset in text:
            text = text.replace(typeset, plain)
    return text


def error_at(text: str, position: int, message: str) -> DataError:
    """An error that shows the line around a position, with a caret."""
    start = max(text.rfind("\n", 0, position) + 1, position - 50)
    before = text[start:position].replace("\t", " ")
    after = text[position : position + 30].partition("\n")[0]
    line = text.count("\n", 0, position) + 1
    return DataError(f"line {line}: {message}\n    {before}{after}\n    {' ' * len(before)}^")


def _decode(content: bytes, name: str) -> str:
    for signature, kind, advice in _OTHER_FORMATS:
        if content.startswith(signature):
            raise DataError(f"{name} is {kind}. {advice}")
    if encoding := _marked_encoding(content):
        try:
            text = content.decode(encoding)
        except UnicodeDecodeError as error:
            raise DataError(
                f"{name} is binary or damaged: it starts as {encoding.removesuffix('-sig')} text, "
                f"but byte {error.start + 1} is not. Save it again as UTF-8 text."
            ) from None
    else:
        head = content[:4096]
        controls = len(head) - len(head.translate(None, _CONTROL_BYTES))
        if b"\0" in content or controls > len(head) / 50:
            raise _binary(name)
        try:
            text = content.decode("utf-8")
        except UnicodeDecodeError:
            text = _decode_code_page(content, name)
    if "\0" in text:
        raise _binary(name)
    return text


def _binary(name: str) -> DataError:
    return DataError(
        f"{name} is a binary file: it holds zero or control bytes. Save it as plain text or CSV."
    )


def _marked_encoding(content: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of wide ASCII characters."""
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    lanes = [content[lane:4096:4] for lane in range(4)]
    zeros = [lane.count(0) / max(len(lane), 1) for lane in lanes]
    if zeros[3] == 1 and zeros[2] > 0.9 and zeros[0] < 0.1:
        return "utf-32-le"
    if zeros[0] == 1 and zeros[1] > 0.9 and zeros[3] < 0.1:
        return "utf-32-be"
    even, odd = (zeros[0] + zeros[2]) / 2, (zeros[1] + zeros[3]) / 2
    if max(even, odd) > 0.4 and min(even, odd) < 0.1:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _decode_code_page(content: bytes, name: str) -> str:
    """Code pages agree on digits and punctuation, so a wrong guess can only misspell words."""
    lines = [
        line[:1000]
        for line in content[: 1 << 20].splitlines()
        if not line.isascii() and not line.lstrip().startswith(b"#")
    ]
    words = b"\n".join(lines[:200])
    encoding = "cp1252"
    as_utf8 = words.decode("utf-8", errors="replace")
    if len(re.findall(r"[^\x00-\x7f]", as_utf8)) > 3 * as_utf8.count("\ufffd") > 0:
        encoding = "utf-8"  # With a stray byte.
    # Western words have accents here and there; other scripts are runs of high bytes.
    elif re.search(rb"[\x81-\x9f\xa1-\xff]{4}", words):
        from charset_normalizer import from_bytes

        if best := from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best():
            encoding = best.encoding
    outside_comments = re.sub("#.*", "", words.decode(encoding, errors="replace"))
    if word := re.search(r"\w{0,20}[^\W\x00-\x7fˆ]\w{0,20}", outside_comments):
        warnings.warn(
            f"{name} is not valid UTF-8, and its encoding was taken to be {encoding}. "
            f"If {word[0]!r} is misspelled, save the file as UTF-8.",
            GibbsGraphWarning,
            stacklevel=2,
        )
    return content.decode(encoding, errors="replace")
