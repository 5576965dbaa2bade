"""Servers of files, caches and a log."""

import json
from random import Random

import protocols
from container import Container
from databases import BACKUP
from protocols import Wire, expect
from service import Keys, Service


class WebServer(Service):
    port, backup = 8080, BACKUP.format("site")
    requests_a_connection = 1000
    keys: Keys
    settings: str

    @staticmethod
    def size(file: int) -> int:
        return 64_000 + file * 7919 % 400_000

    def prepare(self, container: Container) -> None:
        (container.data / "server.conf").write_text(self.settings)
        (container.data / "site").mkdir()
        content = Random(0).randbytes(464_000)
        for file in range(self.keys.count):
            (container.data / f"site/{file}.jpg").write_bytes(content[: self.size(file)])

    def request(self, wire: Wire, random: Random, number: int) -> None:
        file = self.keys.pick(random)
        size = len(protocols.http(wire, f"/{file}.jpg"))
        expect(size == self.size(file), size)


class Nginx(WebServer):
    name, packages, command = "nginx", "nginx", "nginx -e stderr -c /data/server.conf"
    keys = Keys(count=6144, hot=1200, skew=2)
    pace, least_mib = 400, 240
    settings = """daemon off; pid /tmp/pid; worker_processes 2; events {}
        http { sendfile on; access_log /data/access.log; keepalive_requests 100000000;
          keepalive_timeout 1h; client_body_temp_path /tmp; proxy_temp_path /tmp;
          fastcgi_temp_path /tmp; uwsgi_temp_path /tmp; scgi_temp_path /tmp;
          server { listen 127.0.0.1:8080; root /data/site; } }"""


class Lighttpd(WebServer):
    name, packages, command = "lighttpd", "lighttpd", "lighttpd -D -f server.conf"
    keys = Keys(count=8192, hot=800)
    pace, least_mib = 250, 160
    settings = """server.document-root = "/data/site"
        server.bind = "127.0.0.1"
        server.port = 8080
        server.upload-dirs = ("/tmp")
        server.max-keep-alive-requests = 65535
        server.max-keep-alive-idle = 3600
        """


class Git(Service):
    """Serves blobs from a mapped pack, as a forge's back end does."""

    name, packages, command = "git", "git", "git -C repository cat-file --batch"
    backup = BACKUP.format("repository")
    keys = Keys(count=12 << 10, hot=2560, run=32)  # 128 KiB a blob
    pace, least_mib = 300, 260
    size = 128_000

    def prepare(self, container: Container) -> None:
        content = Random(0).randbytes(self.size - 8)
        blob = b"blob\nmark :%d\ndata %d\n%08d%s\n"
        container.run_once(
            "git init --bare repository; git -C repository -c core.compression=0"
            " fast-import --depth=0 --export-marks=/data/marks <in",
            (blob % (n + 1, self.size, n, content) for n in range(self.keys.count)),
        )

    def open(self, container: Container, limit: int | None = None) -> Wire:
        self.blobs = (container.data / "marks").read_bytes().split()[1::2]
        return super().open(container, limit)

    def request(self, wire: Wire, random: Random, number: int) -> None:
        wire.send(self.blobs[self.keys.pick(random)] + b"\n")
        reply = wire.line()
        expect(reply.endswith(b" blob %d\n" % self.size), reply)
        wire.take(self.size + 1)


class Redis(Service):
    """Takes writes while it saves, every 40 s."""

    name, packages, port = "redis", "redis-server", 6379
    command = (
        "redis-server --bind 127.0.0.1 --save '' --rdbcompression no --rdbchecksum no"
        " --stop-writes-on-bgsave-error no --enable-debug-command yes"
    )
    keys = Keys(count=256 << 10, hot=256 << 10)  # 4 KiB a value
    pace, least_mib, cycle, needs_all = 100, 1060, 45, True

    def ask(self, wire: Wire, commands: list[str], answer: bytes) -> None:
        wire.send("".join(f"{command}\r\n" for command in commands).encode())
        for _ in commands:
            reply = wire.line()
            expect(reply.startswith(answer), reply)

    def prepare(self, container: Container) -> None:
        wire = self.open(container)
        self.ask(wire, [f"debug populate {self.keys.count} key 4000", "save"], b"+OK")
        wire.close()

    def greet(self, wire: Wire) -> None:
        self.ask(wire, ["ping"], b"+PONG")

    def request(self, wire: Wire, random: Random, number: int) -> None:
        if number % (40 * self.pace) == 10 * self.pace:
            wire.send(b"bgsave\r\n")
            reply = wire.line()
            expect(b"Background sav" in reply, reply)
        writes = [f"setrange key:{self.keys.pick(random)} 100 {number % 10}" for _ in range(40)]
        self.ask(wire, writes, b":4000")


class Memcached(Service):
    """A full cache, of which a part is popular."""

    name, packages, port = "memcached", "memcached", 11211
    command = "memcached -l 127.0.0.1 -m 1280"
    keys = Keys(count=128 << 10, hot=32 << 10, run=64)  # 8 KiB a value
    pace, least_mib, needs_all = 200, 1000, True
    value = bytes(8000)

    def store(self, wire: Wire, key: int) -> None:
        wire.send(b"set key%d 0 0 %d noreply\r\n%s\r\n" % (key, len(self.value), self.value))

    def fill(self, wire: Wire) -> None:
        for key in range(self.keys.count):
            self.store(wire, key)

    def request(self, wire: Wire, random: Random, number: int) -> None:
        self.store(wire, self.keys.pick(random))
        keys = [self.keys.pick(random) for _ in range(12)]
        wire.send(b"get %s\r\n" % b" ".join(b"key%d" % key for key in keys))
        for _ in keys:
            reply = wire.line()
            expect(reply.startswith(b"VALUE"), reply)
            wire.take(len(self.value) + 2)
        wire.line()


class Nats(Service):
    """A log, cut to 1.5 GiB at each start, takes 8 MB a second, and a reader follows 25 s behind."""

    name, packages, port = "nats", "nats-server", 4222
    command = "nats-server --addr 127.0.0.1 --jetstream --store_dir /data/log"
    backup = BACKUP.format("log")
    pace, least_mib, cycle = 125, 330, 45
    message = bytes(64_000)
    kept = 24 << 10

    def prepare(self, container: Container) -> None:
        wire = self.open(container)
        stream = {"name": "log", "subjects": ["log"], "allow_direct": True}
        protocols.nats_json(wire, "$JS.API.STREAM.CREATE.log", json.dumps(stream).encode())
        for _ in range(self.kept):
            protocols.nats_json(wire, "log", self.message)
        wire.close()

    def greet(self, wire: Wire) -> None:
        protocols.nats_login(wire)
        protocols.nats_json(wire, "$JS.API.INFO", b"")

    def fill(self, wire: Wire) -> None:
        protocols.nats_json(wire, "$JS.API.STREAM.PURGE.log", b'{"keep":%d}' % self.kept)

    def request(self, wire: Wire, random: Random, number: int) -> None:
        behind = protocols.nats_json(wire, "log", self.message)["seq"] - 25 * self.pace
        reply = protocols.nats(wire, "$JS.API.DIRECT.GET.log", b'{"seq":%d}' % behind)
        expect(reply.endswith(self.message), reply[:200])
