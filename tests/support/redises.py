"""A real Redis and a real Redis Cluster on loopback."""

import subprocess
from contextlib import ExitStack, contextmanager, suppress
from urllib.parse import quote

import redis

from tests.support import needs
from tests.support.processes import eventually, free_port

PASSWORD = "s3cret/w@rd"


class RedisServer:
    """A server that is set to keep what it acknowledges. A test may kill it and start it again."""

    def __init__(self, folder, *flags):
        folder.mkdir(parents=True, exist_ok=True)
        self.port, self.folder, self._flags = free_port(), folder, flags
        self.address = f"redis://:{quote(PASSWORD, safe='')}@127.0.0.1:{self.port}"
        self.client = redis.Redis("127.0.0.1", self.port, password=PASSWORD, retry=None, protocol=2)

    def start(self):
        command = [needs.tool("redis-server"), "--bind", "127.0.0.1", "--port", self.port, "--dir", self.folder]
        command += ["--requirepass", PASSWORD, "--masterauth", PASSWORD, "--save", ""]
        command += ["--appendonly", "yes", "--appendfsync", "always", *self._flags]
        self._process = subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL)

        def answers():
            with suppress(redis.RedisError):
                return self.client.ping()

        eventually(answers, 30)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.client.close()
        self.kill()


@contextmanager
def cluster(folder):
    """Yield three servers that share the slots."""
    with ExitStack() as stack:
        servers, buses = [], [free_port() for _ in range(3)]
        for number, bus in enumerate(buses):
            flags = ("--cluster-enabled", "yes", "--cluster-port", bus, "--cluster-announce-ip", "127.0.0.1")
            servers.append(server := stack.enter_context(RedisServer(folder / str(number), *flags)))
            slots = (number * 16384 // 3, (number + 1) * 16384 // 3 - 1)
            server.client.execute_command("CLUSTER", "ADDSLOTSRANGE", *slots)
            server.client.execute_command("CLUSTER", "SET-CONFIG-EPOCH", number + 1)
        for number, server in enumerate(servers):
            for other, bus in zip(servers[:number], buses, strict=False):
                server.client.execute_command("CLUSTER", "MEET", "127.0.0.1", other.port, bus)
        eventually(lambda: all(b"state:ok" in one.client.execute_command("CLUSTER", "INFO") for one in servers), 30)
        yield servers
