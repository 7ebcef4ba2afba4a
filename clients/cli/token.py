from pathlib import Path
from typing import Annotated

import typer

from ...service.access.callers import Role
from .options import DEFAULT_DATA, DataFolder

token = typer.Typer(
    name="token",
    help="Create, list and revoke access tokens.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@token.command()
def create(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The person or gateway; logs show it.")],
    role: Annotated[Role, typer.Option(help="What the token may do.")],
    plants: Annotated[
        list[str] | None,
        typer.Option("--plant", metavar="ID", help="Only this plant; may be repeated.  [default: all]"),
    ] = None,
    data: DataFolder = DEFAULT_DATA,
) -> None:
    """Make a token and print it, once. From then on the server needs tokens."""
    import asyncio

    from ...service.access.token_file import TokenFile
    from ...service.access.tokens import add_token, new_secret
    from ...service.fleet import check_plant_id
    from .terminal import tell

    scope = [check_plant_id(plant_id) for plant_id in plants or ()]
    secret = new_secret()
    asyncio.run(add_token(TokenFile(data), secret, name, role, scope))
    print(secret)
    tell(f"Keep it now: only its hash is stored. It is for the server whose data is in {data.resolve()}.")


@token.command("list")
def list_tokens(data: DataFolder = DEFAULT_DATA) -> None:
    """Show each token's name, role and plants."""
    import asyncio

    from ...service.access.token_file import TokenFile
    from .terminal import tell

    rows = [("NAME", "ROLE", "CREATED", "REVOKED", "PLANTS")]
    for _, holder, created, revoked in asyncio.run(TokenFile(_existing(data)).tokens()):
        plants = "(all)" if holder.plants is None else ",".join(sorted(holder.plants))
        rows.append((holder.name, holder.role, created, revoked or "-", plants))
    if len(rows) == 1:
        return tell(f"There are no tokens in {data}.")
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


@token.command()
def revoke(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The token's name.")],
    data: DataFolder = DEFAULT_DATA,
) -> None:
    """End a token. A running server refuses it at once, and closes its sockets."""
    import asyncio

    from ...service.access.token_file import TokenFile
    from ...service.access.tokens import revoke_token
    from .terminal import tell

    asyncio.run(revoke_token(TokenFile(_existing(data)), name))
    tell(f"Revoked {name!r}.")


def _existing(data: Path) -> Path:
    if not data.is_dir():
        raise typer.BadParameter(f"there is no folder {data}; name the server's", param_hint="--data")
    return data
