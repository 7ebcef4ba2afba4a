from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Annotated

import typer

from ...service.access.callers import Role
from ...service.access.tokens import Token, TokenStore, add_token, new_secret, revoke_token
from .store_options import StoreLocation, with_store_location

token = typer.Typer(
    name="token",
    help="Create, list and revoke access tokens.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


@token.command()
@with_store_location
def create(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The person or gateway; logs show it.")],
    role: Annotated[Role, typer.Option(help="What the token may do.")],
    plants: Annotated[
        list[str] | None,
        typer.Option("--plant", metavar="ID", help="Only this plant; may be repeated.  [default: all]"),
    ] = None,
    *,
    location: StoreLocation,
) -> None:
    """Make a token and print it, once. From then on the server needs tokens."""
    import asyncio

    from ...service.sessions.fleet import check_plant_id
    from .terminal import tell

    scope = [check_plant_id(plant_id) for plant_id in plants or ()]
    secret = new_secret()

    async def add() -> None:
        async with _tokens(location) as store:
            await add_token(store, secret, name, role, scope)
            print(secret)
            await _wait_for_nodes(location)

    asyncio.run(add())
    whose = f"server whose data is in {location.resolve()}" if isinstance(location, Path) else None
    tell(f"Keep it now: only its hash is stored. It is for the {whose or f'cluster {location}'}.")


@token.command("list")
@with_store_location
def list_tokens(location: StoreLocation) -> None:
    """Show each token's name, role and plants."""
    import asyncio

    from .terminal import tell

    async def read() -> list[Token]:
        async with _tokens(_existing(location)) as store:
            return await store.tokens()

    rows = [("NAME", "ROLE", "CREATED", "REVOKED", "PLANTS")]
    for _, holder, created, revoked in asyncio.run(read()):
        plants = "(all)" if holder.plants is None else ",".join(sorted(holder.plants))
        rows.append((holder.name, holder.role, created, revoked or "-", plants))
    if len(rows) == 1:
        return tell(f"There are no tokens in {location}.")
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


@token.command()
@with_store_location
def revoke(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The token's name.")],
    *,
    location: StoreLocation,
) -> None:
    """End a token. A running server refuses it at once, and closes its sockets."""
    import asyncio

    from .terminal import tell

    async def end() -> None:
        async with _tokens(_existing(location)) as store:
            await revoke_token(store, name)
            await _wait_for_nodes(location)

    asyncio.run(end())
    tell(f"Revoked {name!r}.")


@asynccontextmanager
async def _tokens(location: StoreLocation) -> AsyncIterator[TokenStore]:
    if isinstance(location, Path):
        from ...service.access.token_file import TokenFile

        yield TokenFile(location)
        return

    from ...service.storage.jetstream.connection import connected
    from ...service.storage.jetstream.settings import Settings
    from ...service.storage.jetstream.tokens import JetStreamTokens

    async with connected(location) as client:
        yield JetStreamTokens(await Settings.open(client, location.name))


async def _wait_for_nodes(location: StoreLocation) -> None:
    if not isinstance(location, Path):
        from ...service.storage.jetstream.tokens import until_known

        await until_known()


def _existing(location: StoreLocation) -> StoreLocation:
    if isinstance(location, Path) and not location.is_dir():
        raise typer.BadParameter(f"there is no folder {location}; name the server's", param_hint="--data")
    return location
