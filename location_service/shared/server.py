"""A Redis or a Redis Cluster: its address, its errors, and the settings that it needs."""

from __future__ import annotations

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import parse_qsl, unquote, urlsplit

from redis import exceptions
from redis.asyncio import Redis
from redis.asyncio.cluster import ClusterNode, RedisCluster
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from awm.errors import BadInput, Unavailable

_FORM = "redis://[USER:PASSWORD@]HOST[:PORT][,HOST:PORT...][/DATABASE], or rediss:// for TLS"
_TLS_OPTIONS = ("ssl_ca_certs", "ssl_certfile", "ssl_keyfile")
_CONNECT_S, _REPLY_S = 2.0, 10.0
_OLDEST = (6, 2)
_DURABLE = {"appendonly": "yes", "appendfsync": "always", "no-appendfsync-on-rewrite": "no"}
_FAULTS = (exceptions.RedisError, exceptions.RedisClusterException, OSError)


@dataclass(frozen=True)
class Address:
    """Several hosts are those of one cluster. As text, it has no password."""

    hosts: tuple[tuple[str, int], ...]
    database: int
    options: dict[str, Any] = field(repr=False)

    @classmethod
    def parse(cls, text: str) -> Address:
        """No message quotes the text, since a password that breaks the form could stand anywhere in it."""
        scheme, _, rest = text.partition("://")
        credentials, _, rest = rest.rpartition("@")
        user, _, password = credentials.partition(":")
        try:
            split = urlsplit(f"//{rest}")
            hosts = [urlsplit(f"//{one}") for one in split.netloc.split(",")]
            places = tuple((one.hostname or "", one.port or 6379) for one in hosts)
            database, options = int(split.path.strip("/") or 0), dict(parse_qsl(split.query, keep_blank_values=True))
        except ValueError:
            places, database, options = (), 0, {}
        if scheme.lower() not in ("redis", "rediss") or not places or not all(host for host, _ in places):
            raise BadInput(f"the address of Redis must have the form {_FORM}")
        is_tls = scheme.lower() == "rediss"
        if options.keys() - (_TLS_OPTIONS if is_tls else ()):
            raise BadInput(f"the address of Redis takes only the options {', '.join(_TLS_OPTIONS)}, with rediss://")
        account = {"username": unquote(user) or None, "password": unquote(password) or None}
        return cls(places, database, {**account, **options, "ssl": is_tls})

    def __str__(self) -> str:
        return "Redis at " + ",".join(
            f"[{host}]:{port}" if ":" in host else f"{host}:{port}" for host, port in self.hosts
        )

    @contextmanager
    def plain_errors(self) -> Iterator[None]:
        try:
            yield
        except exceptions.AuthenticationError:
            raise Unavailable(f"{self} refuses the user and password, or wants some") from None
        except _FAULTS as error:
            cause, password = str(error).partition(" script: ")[0] or type(error).__name__, self.options["password"]
            raise Unavailable(
                f"{self} cannot be used: {cause.replace(password, '***') if password else cause}"
            ) from None
        finally:
            # The client sends under `wait_for`, which before Python 3.12 can swallow a cancellation.
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError


async def connect(address: Address, key: str) -> tuple[Any, list[str]]:
    """Return a client and any warnings, once the server that holds a key is found fit."""
    # Nothing is sent again unasked, since a command whose reply was lost may have been carried out.
    options: dict[str, Any] = address.options | {"retry": Retry(NoBackoff(), 0), "protocol": 2}
    options |= {"socket_connect_timeout": _CONNECT_S, "socket_timeout": _REPLY_S}
    with address.plain_errors():
        client: Any
        if len(address.hosts) == 1:
            client = Redis(host=address.hosts[0][0], port=address.hosts[0][1], db=address.database, **options)
            async with client:
                is_cluster = (await client.info("cluster")).get("cluster_enabled")
        if len(address.hosts) > 1 or is_cluster:
            nodes = [ClusterNode(*host) for host in address.hosts]
            client = RedisCluster(startup_nodes=nodes, require_full_coverage=False, **options)
        try:
            return client, await _check(address, client, key)
        except BaseException:
            await client.aclose()
            raise


async def _check(address: Address, client: Any, key: str) -> list[str]:
    target = {}
    if isinstance(client, RedisCluster):
        await client.initialize()
        target = {"target_nodes": client.get_node_from_key(key)}
    facts = await client.info(**target)
    version = str(facts.get("redis_version", "6.2"))
    if tuple(map(int, version.split(".")[:2])) < _OLDEST:
        raise BadInput(f"{address} has version {version}, and Nexus needs 6.2 or later")
    if facts.get("maxmemory") and str(facts.get("maxmemory_policy")).startswith("allkeys"):
        raise BadInput(f"{address} drops keys when it is full; set `maxmemory-policy noeviction`")
    try:
        settings = await client.config_get("*append*", **target)
    except exceptions.ResponseError:
        return [f"{address} does not show its settings; it keeps acknowledged fixes only with {_listed({})}"]
    wanted = _listed(settings)
    return [f"a crash of {address} can lose acknowledged fixes; set {wanted}"] if wanted else []


def _listed(settings: dict[str, str]) -> str:
    return " and ".join(f"`{name} {value}`" for name, value in _DURABLE.items() if settings.get(name) != value)
