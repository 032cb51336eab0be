"""Every augmentation by name, and the `--augment` flag that lists them."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from rolandic.augment.base import Augmentation, Context
from rolandic.errors import RolandicError, unknown
from rolandic.options import resolve_options

CROPS = "crops"
AUGMENTATIONS = {"noise": "noise.Noise"}


def crop_size(window: float, *, seconds: float | None = None, hop: float | None = None) -> tuple[float, float]:
    """Length and hop of the crops: by default 2 s, or three quarters of a short window, and five to a window."""
    seconds = min(2.0, 0.75 * window) if seconds is None else seconds
    if seconds <= 0 or (hop is not None and hop <= 0):
        raise RolandicError("The `seconds` and `hop` of crops must be above 0.")
    return seconds, hop or max(window - seconds, seconds / 2) / 4


def resolve_augment(items: Sequence[str | Mapping[str, Any]]) -> dict[str, dict[str, Any]]:
    """`[crops, {noise: {scale: 0.1}}]` as each name with all its options."""
    given: dict[str, Any] = {}
    for item in items:
        given |= {item: {}} if isinstance(item, str) else item
    for name, options in given.items():
        if not isinstance(options or {}, Mapping):
            raise RolandicError(f"Give the options of {name} by name, as in '[{{noise: {{scale: 0.1}}}}]'.")
    return {
        name: resolve_options(crop_size if name == CROPS else _class(name), options or {}, name)
        for name, options in given.items()
    }


def build_augmentations(augment: Mapping[str, Mapping[str, Any]], context: Context) -> list[Augmentation]:
    """The augmentations of one fold, in the order given. Cropping is the decoder's own work, and comes after them."""
    return [_class(name)(context, **options) for name, options in augment.items() if name != CROPS]


def _class(name: str) -> type[Augmentation]:
    if name not in AUGMENTATIONS:
        raise unknown("augmentation", name, [CROPS, *AUGMENTATIONS])
    module, _, attribute = AUGMENTATIONS[name].partition(".")
    return getattr(import_module(f"rolandic.augment.{module}"), attribute)
