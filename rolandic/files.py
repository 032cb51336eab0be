"""Writing files so that they are either whole or absent, and finding those that ship with the package."""

import csv
import json
import math
import re
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rolandic.errors import RolandicError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


@contextmanager
def atomic(path: str | Path) -> Iterator[Path]:
    """Yield a scratch path that becomes `path` when the block ends well, and is removed otherwise."""
    path = Path(path)
    scratch = path.with_name(f".partial-{uuid.uuid4().hex[:8]}{path.suffix}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        scratch.replace(path)
    except OSError as error:
        raise RolandicError(f"Cannot write {path}: {error.strerror or error}. Choose another --out.") from error
    finally:
        if scratch.exists():
            scratch.unlink()


def refuse_existing(path: str | Path, overwrite: bool) -> None:
    """Stop before a file that exists would be replaced unasked."""
    if Path(path).is_dir():
        raise RolandicError(f"{path} is a folder. Give --out the name of a file.")
    if Path(path).exists() and not overwrite:
        raise RolandicError(f"{path} already exists. Choose another --out, or add --overwrite.")


def write_text(path: str | Path, text: str) -> None:
    """Write UTF-8 text."""
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def plain(value: Any) -> Any:
    """`value` as dicts, lists, strings, numbers and None alone. NaN becomes None."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if hasattr(value, "tolist"):
        return plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def write_json(path: str | Path, value: Any) -> None:
    """Write strict JSON."""
    write_text(path, json.dumps(plain(value), indent=2, ensure_ascii=False) + "\n")


def write_csv(path: str | Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """Write rows under the union of their keys. Text that a spreadsheet would run gets a leading quote."""
    table = list(rows)
    columns = list(dict.fromkeys(key for row in table for key in row))
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(_inert, columns))
        writer.writerows([_inert(row.get(column, "")) for column in columns] for row in table)


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str) or _NUMBER.fullmatch(cell):
        return cell
    return "'" + cell if cell.startswith(("\t", "\r")) or cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def bundled(folder: str) -> Path:
    """A top-level folder of the project: inside the package when installed, beside it in a checkout."""
    package = Path(__file__).parent
    return package / folder if (package / folder).is_dir() else package.parent / folder
