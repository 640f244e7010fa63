"""Tokens that hold at every process, since they are records of the log."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from pathlib import Path
from time import time

from service_interface.keyring import Keyring, Token


class SharedKeyring(Keyring):
    """Its file is never made."""

    def __init__(
        self,
        own_token: str,
        service: str,
        keep: Callable[[Token], Awaitable[None]],
        catch_up: Callable[[], Awaitable[None]],
    ) -> None:
        super().__init__(own_token, service, Path())
        self._keep, self._catch_up = keep, catch_up

    async def catch_up(self) -> None:
        await self._catch_up()

    async def _add(self, token: Token) -> None:
        await self._keep(token)

    async def _revoke(self, token_id: str) -> None:
        if (token := self.tokens[token_id]).revoked_s is None:
            await self._keep(replace(token, revoked_s=time()))
