"""The flags that say how a data file is read, for every command that reads one."""

import inspect
import sys
from collections.abc import Callable
from dataclasses import asdict, dataclass, fields, replace
from functools import wraps
from typing import TYPE_CHECKING, Annotated, Any, get_args

import typer

from nexus.commands import options

if TYPE_CHECKING:
    from spatial_model_server.readers.contract import Options

FileTypes = Annotated[
    list[str] | None,
    typer.Option(
        "--type",
        metavar="CLASS",
        help="The class of the file's objects, such as Building or Restaurant/Pizzeria. "
        "For OpenStreetMap files, the classes to keep; there it may be repeated.",
    ),
]


@dataclass(frozen=True)
class FileFlags:
    """The flags as they were typed."""

    crs: options.FileCrs = None
    mapping: options.MappingFile = None
    layer: options.Layers = None
    swap_axes: options.SwapAxes = False
    encoding: options.Encoding = None
    decimal: options.Decimal = None
    date_order: options.DateOrder = None

    @property
    def given(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if value}

    def overridden_by(self, other: "FileFlags") -> "FileFlags":
        return replace(self, **other.given)

    def parsed(self, types: list[str] | None = None) -> "Options":
        from nexus.commands.files import file_options

        named = " ".join(types or ())
        return file_options(
            named, self.crs, self.mapping, self.layer, self.swap_axes, self.encoding, self.decimal, self.date_order
        )

    def warn_if_unused(self, source: str) -> None:
        """A store or a Nexus service is read already. Someone who gives it --crs may hope for an answer in that."""
        if not self.given:
            return
        from spatial_model_server import opening

        is_wrapped = opening.is_wrapped(source, names_layers=bool(self.layer))
        if source.startswith(("http://", "https://")) or (not is_wrapped and opening.is_store(source)):
            unused = ", ".join(map(_flag, self.given))
            print(f"warning: {unused} can only say how a data file is read, and had no effect", file=sys.stderr)


NO_FLAGS = FileFlags()


def with_file_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer the single flags in place of a parameter `flags: FileFlags`.

    A further parameter such as `flags_a` gives `--crs-a` and so on, which the help leaves to the command's own text.
    """
    signature = inspect.signature(command)
    groups = {name: _parameters(name) for name, own in signature.parameters.items() if own.annotation is FileFlags}

    @wraps(command)
    def run(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = FileFlags(*(given.pop(parameter.name) for parameter in group))
        command(**given)

    parameters = [one for name, own in signature.parameters.items() for one in groups.get(name, [own])]
    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {one.name: one.annotation for one in parameters}
    return run


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _parameters(group: str) -> list[inspect.Parameter]:
    ending = group.removeprefix("flags")
    parameters = []
    for field in fields(FileFlags):
        name = field.name + ending
        unlisted = Annotated[get_args(field.type)[0], typer.Option(_flag(name), hidden=True)]  # type: ignore[valid-type]
        annotation = unlisted if ending else field.type
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        parameters.append(inspect.Parameter(name, kind, default=field.default, annotation=annotation))
    return parameters
