"""The one exception, and the one warning, that Rolandic addresses to its user."""

import difflib
from collections.abc import Iterable


class RolandicError(ValueError):
    """A mistake that the user can mend. Its message gives the cause and the remedy."""


class RolandicWarning(UserWarning):
    """Something that the user should know, though the work can go on."""


def unknown(kind: str, name: object, known: Iterable[str]) -> RolandicError:
    """The error for a `name` that is none of the `known` ones, with the nearest as a hint."""
    choices = list(known)
    close = difflib.get_close_matches(str(name), choices, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return RolandicError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(choices) or 'none'}.")
