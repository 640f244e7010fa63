"""Every flag of a service can also come from the environment or from one TOML file, in that order."""

import inspect
import os
import tomllib
from collections.abc import Callable, Collection, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from awm.errors import BadInput, quoted, suggest
from service_interface import access_settings, settings
from service_interface.settings import Setting, variable_of

SERVICES = ("node", "serve", "location")

SHARED: dict[str, Setting[Any]] = {one.name: one for one in (*settings.SETTINGS, *access_settings.SETTINGS)}

_CONFIG = "config"
_FILE_VARIABLE = variable_of(_CONFIG)
_SETTINGS, _LIMITS = "Settings of every service", "Limits"


def with_shared_settings(command: Callable[..., None]) -> Callable[..., None]:
    """Give a service's command `--config`, and a flag for each shared setting."""
    flags = {name.replace("-", "_"): setting for name, setting in SHARED.items() if not setting.secret}

    @wraps(command)
    def run(config: str | None, **given: Any) -> None:
        for key, setting in flags.items():
            if (value := given.pop(key)) is not None:
                os.environ[variable_of(setting.name)] = _as_text(value)
        for setting in SHARED.values():
            setting.get()  # a bad value fails now, and not when it is first used
        command(**given)

    about = "A TOML file of settings. Any flag can be given there, or as NEXUS_FLAG in the environment."
    file = typer.Option(metavar="FILE", help=about, is_eager=True, callback=_take_defaults)
    options = {_CONFIG: Annotated[str | None, file]} | {key: _flag(one) for key, one in flags.items()}
    added = [
        inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=option)
        for key, option in options.items()
    ]
    signature = inspect.signature(command)
    run.__signature__ = signature.replace(parameters=[*signature.parameters.values(), *added])  # type: ignore[attr-defined]
    run.__annotations__ = command.__annotations__ | {one.name: one.annotation for one in added}
    return run


def _flag(setting: Setting[Any]) -> Any:
    """A flag that is not given is None, so that the environment and the file count."""
    if isinstance(setting.default, bool):
        return Annotated[bool | None, typer.Option(help=setting.help)]
    default = f"{setting.default:.15g}" if isinstance(setting.default, float) else _as_text(setting.default or "")
    about = f"{setting.help}  [default: {default}]" if default else setting.help
    return Annotated[str | None, typer.Option(metavar=setting.metavar, help=about)]


class ServiceCommand(TyperCommand):
    """Lists a service's own flags apart from the shared ones, and says where a bad value came from."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": [], _SETTINGS: [], _LIMITS: []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                sections[_section_of(parameter)].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        try:
            return super().parse_args(ctx, args)
        except typer.BadParameter as error:
            name = error.param.name if error.param else None
            if name and getattr(ctx.get_parameter_source(name), "name", None) == "DEFAULT_MAP":
                raise BadInput(f"{ctx.meta[__name__][name]}: {error.message}") from None
            raise


def _section_of(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return "Arguments"
    if (key := key_of(parameter)) in SHARED or key == _CONFIG:
        return _LIMITS if key.startswith("max-") else _SETTINGS
    return "Options"


def _take_defaults(context: typer.Context, path: str | None) -> None:
    """Let what the environment or the file says stand in for the flags that were not given."""
    assert context.parent and context.info_name
    commands = context.parent.command.commands  # type: ignore[attr-defined]
    known = {name: {key_of(one) for one in commands[name].params} - {_CONFIG} | set(SHARED) for name in SERVICES}
    path = path or os.environ.get(_FILE_VARIABLE)
    written = _settings_in(Path(path), known, context.info_name) if path else {}
    _export(written)
    context.default_map, context.meta[__name__] = {}, {}
    for parameter in context.command.params:
        if (key := key_of(parameter)) in SHARED or key == _CONFIG or not parameter.name:
            continue
        if text := os.environ.get(variable_of(key), "").strip():
            value, origin = text.split() if parameter.multiple else text, variable_of(key)
        elif key in written:
            listed = written[key] if isinstance(written[key], list) else [written[key]]
            value, origin = list(map(_as_text, listed)) if parameter.multiple else _as_text(listed), f"{path}: {key}"
        else:
            continue
        context.default_map[parameter.name], context.meta[__name__][parameter.name] = value, origin


def take_shared_settings() -> None:
    """Let a command that is no service use the token and the authorities of the file in `NEXUS_CONFIG`."""
    if path := os.environ.get(_FILE_VARIABLE):
        _export(_dashed(_read(Path(path))))


def _export(written: Mapping[str, Any]) -> None:
    for key in written.keys() & SHARED.keys():
        if not os.environ.get(variable_of(key), "").strip():
            os.environ[variable_of(key)] = _as_text(written[key])


def key_of(parameter: Any) -> str:
    """Return the name of the setting behind a flag."""
    return str(max(parameter.opts, key=len)).removeprefix("--").replace("_", "-")


def _as_text(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(_as_text, value))
    if isinstance(value, str) and value.startswith("~/"):  # no shell has expanded what a file says
        return str(Path(value).expanduser())
    return str(value).lower() if isinstance(value, bool) else str(value)


def _read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(path.read_text("utf-8-sig"))
    except UnicodeError:
        raise BadInput(f"{path} is not UTF-8, as TOML must be") from None
    except tomllib.TOMLDecodeError as error:
        raise BadInput(f"{path} is not TOML: {error}") from None


def _dashed(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key.replace("_", "-"): value for key, value in table.items()}


def _settings_in(path: Path, known: Mapping[str, set[str]], service: str) -> dict[str, Any]:
    """Return a service's own table over the top of the file. All of the file is checked."""
    top = _dashed(_read(path))
    tables = {name: _dashed(top.pop(name)) for name in list(top) if isinstance(top[name], dict)}
    _check(top, set().union(*known.values()), f"{path}: no service has the setting")
    for name, table in tables.items():
        if name not in known:
            raise BadInput(f"{path}: [{name}] is none of {', '.join(f'[{one}]' for one in known)}")
        _check(table, known[name], f"{path}: [{name}] has no setting")
    return top | tables.get(service, {})


def _check(table: Mapping[str, Any], known: Collection[str], complaint: str) -> None:
    for key, value in table.items():
        if key not in known or isinstance(value, dict):
            raise BadInput(f"{complaint} {quoted(key)}{suggest(key, set(known) - {key})}")
