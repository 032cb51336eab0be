"""A command's flags, made from the signature of its function."""

import difflib
import inspect
from collections.abc import Callable, Sequence
from dataclasses import is_dataclass
from functools import partial
from pathlib import Path
from typing import Any, get_args

import docstring_parser
import yaml
from jsonargparse import ArgumentError, ArgumentParser

from rolandic.config_files import read_config
from rolandic.errors import RolandicError

_TRUTH = ("true", "false")


def parse(function: Callable[..., Any], command: str, arguments: Sequence[str]) -> partial[Any]:
    """The call of `function` that a command line stands for.

    Positional-only parameters are positional arguments, a dataclass is a group of dotted flags, a bool is a switch,
    and `**settings` stands for the fields of `Settings`. Flags override configs wherever they stand.
    """
    parameters = inspect.signature(function, eval_str=True).parameters
    parser = _parser(function, command)
    switches = {name for name, value in parser.get_defaults().items() if isinstance(value, bool)}
    configs, rest = _normalized(arguments, switches)
    _check_names(rest, parser)
    try:
        inline = [f"--config={yaml.safe_dump(read_config(name), sort_keys=False)}" for name in configs]
        values = parser.parse_args([*inline, *rest])
        values.pop("config", None)
        given = vars(parser.instantiate(values))
    except ArgumentError as error:
        raise RolandicError(f"{error}\nSee `rolandic {command} --help`.") from error
    positional = [given.pop(name) for name, item in parameters.items() if item.kind is item.POSITIONAL_ONLY]
    return partial(function, *positional, **given)


def _parser(function: Callable[..., Any], command: str) -> ArgumentParser:
    parameters = inspect.signature(function, eval_str=True).parameters
    doc = docstring_parser.parse(function.__doc__ or "")
    helps = {item.arg_name: (item.description or "").replace("%", "%%") for item in doc.params}
    positional = " ".join(name.upper() for name, item in parameters.items() if item.kind is item.POSITIONAL_ONLY)
    parser = ArgumentParser(
        prog=f"rolandic {command}",
        usage=f"%(prog)s {positional} [flags]",
        description=doc.short_description,
        exit_on_error=False,
        allow_abbrev=False,
    )
    parser.add_argument("--config", action="config", help="A YAML file that mirrors the flags, or a recipe's name.")
    for name, item in parameters.items():
        kinds = get_args(item.annotation) or (item.annotation,)
        if item.kind is item.VAR_KEYWORD:
            from rolandic.settings import Settings

            parser.add_class_arguments(Settings, skip=set(parameters), instantiate=False)
        elif is_dataclass(kinds[0]):
            parser.add_argument(f"--{name}", type=kinds[0], help=helps.get(name))
        else:
            kind = (str | None if type(None) in kinds else str) if Path in kinds else item.annotation
            flag: dict[str, Any] = {"type": kind, "help": helps.get(name)}
            if item.default is not item.empty:
                flag["default"] = item.default
            if item.kind is item.POSITIONAL_ONLY:
                parser.add_argument(name, nargs="?" if "default" in flag else None, **flag)
            else:
                parser.add_argument(f"--{name}", required="default" not in flag, **flag)
    return parser


def _normalized(arguments: Sequence[str], switches: set[str]) -> tuple[list[str], list[str]]:
    """The configs named, and the other arguments with `_` for `-` in names and a value for each switch."""
    configs, rest, queue = [], [], list(arguments)
    while queue:
        argument = queue.pop(0)
        if not argument.startswith("--"):
            rest.append(argument)
            continue
        name, equals, value = argument[2:].partition("=")
        name = name.replace("-", "_")
        if name == "config" and (equals or queue):
            configs.append(value if equals else queue.pop(0))
        elif name in switches and not equals:
            rest.append(f"--{name}={queue.pop(0) if queue and queue[0].lower() in _TRUTH else True}")
        elif name.removeprefix("no_") in switches and not equals:
            rest.append(f"--{name.removeprefix('no_')}=false")
        else:
            rest.append(f"--{name}{equals}{'null' if value == 'None' else value}")  # as a wandb agent spells it
    return configs, rest


def _check_names(arguments: Sequence[str], parser: ArgumentParser) -> None:
    """Name an unknown flag, and the nearest known one. A flag that takes a dict also takes `--flag.key`."""
    defaults = parser.get_defaults()
    known = ["help", "print_config", *defaults.keys(branches=True)]
    for name in (argument[2:].partition("=")[0] for argument in arguments if argument.startswith("--")):
        if name not in known and not any(name.startswith(f"{leaf}.") for leaf in defaults.keys()):  # noqa: SIM118
            close = difflib.get_close_matches(name, known, n=1)
            hint = f"Did you mean --{close[0]}? " if close else ""
            raise RolandicError(f"Unknown flag --{name}. {hint}See `{parser.prog} --help`.")
