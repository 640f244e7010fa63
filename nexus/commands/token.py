"""`nexus token`."""

import sys
from typing import Annotated

import typer

from nexus.commands.calling import call

token = typer.Typer(rich_markup_mode=None)

_Service = Annotated[str, typer.Argument(metavar="URL", help="The service that accepts the token.")]


@token.callback(invoke_without_command=True)
def _own(context: typer.Context) -> None:
    """Print the administrator's token of this user's services, or manage tokens that may do less.

    Example: curl -H "Authorization: Bearer $(nexus token)" ...
    """
    if context.invoked_subcommand is None:
        from service_interface.tokens import own_token

        print(own_token())


@token.command()
def create(
    url: _Service,
    scopes: Annotated[
        list[str], typer.Argument(metavar="SCOPE...", help="admin, read, write, report, report:DEVICE, register:NAME")
    ],
    label: Annotated[str, typer.Option(help="A note on whose it is.")] = "",
    days: Annotated[float | None, typer.Option(help="Let it expire after this many days.")] = None,
    priority: Annotated[
        int | None, typer.Option(help="The highest priority for a server under its names. By default, -1.")
    ] = None,
) -> None:
    """Make a token and print it. The service keeps only its hash.

    Example: nexus token create http://127.0.0.1:8000 register:campus --label "The university"
    """
    wanted = {"scopes": scopes, "label": label, "days": days} | ({} if priority is None else {"priority": priority})
    made = call("POST", url, "/tokens", wanted, expecting="token")
    print(f"Made the token {made['id']}. It is shown only this once.", file=sys.stderr)
    print(made["token"])


@token.command("list")
def listed(url: _Service) -> None:
    """List the tokens that a service has made."""
    from nexus.commands.table import print_table

    columns = ["id", "status", "scopes", "priority", "created", "expires", "label"]
    tokens = call("GET", url, "/tokens", expecting="tokens")["tokens"]
    found = ({**one, "scopes": " ".join(one["scopes"])} for one in tokens)
    print_table(columns, [["" if one[name] is None else str(one[name]) for name in columns] for one in found])


@token.command()
def revoke(url: _Service, token_id: Annotated[str, typer.Argument(metavar="ID", help="As `list` shows it.")]) -> None:
    """Revoke a token. Its subscriptions end, and servers that have no other token leave the register."""
    from urllib.parse import quote

    # A whole token holds its id, and its secret must not travel in an address.
    token_id = token_id.split("_")[1] if token_id.count("_") > 1 else token_id
    call("DELETE", url, f"/tokens/{quote(token_id, safe='')}")
    print(f"Revoked the token {token_id}.", file=sys.stderr)
