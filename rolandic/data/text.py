"""Text, in whatever encoding and with whatever line ends it was saved."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from rolandic.errors import RolandicError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_INVISIBLE = re.compile("[\u200b\u2060\ufeff\x1a]")
_SPACES = re.compile("[\u00a0\u2007\u2009\u202f\u3000]")


def read_text(path: str | Path, encoding: str | None = None, notes: list[str] | None = None) -> str:
    """The text of a file, with `\\n` line ends and ordinary spaces.

    Args:
        path: A file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or in Windows-1251 or -1252.
        encoding: The code page of a file that is not Unicode. By default it is guessed.
        notes: A list that gains a sentence when the code page was guessed.
    """
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise RolandicError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from error
    text = _decode(content, path, encoding, [] if notes is None else notes).rstrip("\x00\x1a")
    if "\x00" in text:
        raise RolandicError(f"{path} is not text, or is damaged. Save it again as UTF-8 text.")
    if not text.isascii():
        text = unicodedata.normalize("NFC", _SPACES.sub(" ", _INVISIBLE.sub("", text)))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _decode(content: bytes, path: str | Path, encoding: str | None, notes: list[str]) -> str:
    name = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:400]
    if name is None and head.count(0) > len(head) / 4:
        name = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        try:  # an incremental decoder forgives a file that was cut off within a character
            return codecs.getincrementaldecoder(name or "utf-8")().decode(content)
        except UnicodeError:
            if name:
                raise
        mended = content.decode(errors="replace")
        if not encoding and len(re.findall(r"[^\0-\x7f\ufffd]", mended)) > 3 * mended.count("\ufffd"):
            notes.append("Some bytes of a UTF-8 file are damaged, and were read as \ufffd.")
            return mended
        name = encoding or _code_page(content)
        text = content.decode(name)
    except LookupError as error:
        raise RolandicError(f"Unknown --data.encoding {encoding!r}. Give a name such as cp1251.") from error
    except UnicodeError as error:
        raise RolandicError(
            f"{path} is not {name} text, or is damaged. Save it as UTF-8, or name its code page with --data.encoding."
        ) from error
    if not encoding:
        notes.append(f"Text that is not UTF-8 was read as {name}; --data.encoding names another code page.")
    return text


def _code_page(content: bytes) -> str:
    """Cyrillic words consist of high bytes, while Western words have one or two among their ASCII letters."""
    mixed = len(re.findall(rb"[A-Za-z][\xc0-\xff]|[\xc0-\xff][A-Za-z]", content))
    return "cp1251" if len(re.findall(rb"[\xc0-\xff]{2}", content)) > mixed else "cp1252"


def natural(text: str) -> tuple[tuple[int, int, str], ...]:
    """A sort key that puts `run2` before `run10`."""
    parts = re.findall(r"([0-9]{1,30})|([^0-9]+)", text.casefold())
    return tuple((0, int(digits), "") if digits else (1, 0, word) for digits, word in parts)


def listed(items: Iterable[object], most: int = 12) -> str:
    """Items joined by commas for a message, cut short when there are many."""
    names = [str(item) if len(str(item)) <= 60 else str(item)[:57] + "..." for item in items]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more or "none"
