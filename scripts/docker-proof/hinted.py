"""Services with a recurring job, a stream, or both, and how an operator gives each a hint."""

from pathlib import Path
from random import Random

import protocols
from container import Container
from databases import MariaDb, Postgres, Sqlite
from protocols import Wire, expect
from service import Keys, Service
from stores import Nginx

TOOLS = " bash vmtouch nocache pv"
FAILED = "tmp/stream-failed"
"""A stream that did not run must not pass for a gain."""


def fill(path: Path, mib: int) -> None:
    with path.open("wb") as file:
        file.writelines([Random(0).randbytes(1 << 20)] * mib)


class Hinted(Service):
    """Serves small requests, and every `period` seconds a large one."""

    pace, period = 10, 15
    limit_mib: int | None = None
    program: str
    stream = ":"
    """Runs beside the program, with a `{}` for each of `remedies`."""
    remedies: tuple[tuple[str, str], ...] = ()
    """A name that a plan may give, and the words that make the stream drop it."""

    def small(self, wire: Wire, random: Random) -> None:
        raise NotImplementedError

    def large(self, wire: Wire) -> None:
        raise NotImplementedError

    def request(self, wire: Wire, random: Random, number: int) -> None:
        if number % (self.period * self.pace) == 0:
            self.large(wire)
        self.small(wire, random)

    def arrange(self, drops: list[str]) -> None:
        if set(drops) - {name for name, _ in self.remedies}:
            raise RuntimeError(f"{self.name} has no way to drop {drops}")
        beside = self.stream.format(*(words * (name in drops) for name, words in self.remedies))
        beside = f'(bash -o pipefail -ec "{beside}" || touch {FAILED}) </dev/null >/dev/null'
        self.command = f"sh -c 'rm -f {FAILED}; {beside} & exec {self.program}'"


class PostgresReport(Hinted, Postgres):
    """A report scans a table that is larger than the limit leaves room for."""

    name, packages = "postgres-report", Postgres.packages + TOOLS
    program = f"{Postgres.command} -c shared_buffers=32MB"
    keys = Keys(count=128 << 10, hot=16 << 10, run=2048)
    limit_mib, sales = 300, 120 << 10

    def prepare(self, container: Container) -> None:
        Postgres.prepare(self, container)
        wire = self.open(container)
        protocols.postgres(wire, f"create table sales as select * from orders limit {self.sales}")
        protocols.postgres(wire, "vacuum freeze analyze")
        wire.close()

    def small(self, wire: Wire, random: Random) -> None:
        Postgres.request(self, wire, random, 1)

    def large(self, wire: Wire) -> None:
        reply = protocols.postgres(wire, "select count(total) from sales")
        expect(reply == b"%d" % self.sales, reply)


class SqliteReport(Hinted, Sqlite):
    """A report goes through the table whose rows are also looked up."""

    name, packages = "sqlite-report", Sqlite.packages + TOOLS
    program = Sqlite.command
    keys = Keys(count=40 << 10, hot=4 << 10, run=1024)
    limit_mib = 128

    def small(self, wire: Wire, random: Random) -> None:
        Sqlite.request(self, wire, random, 1)

    def large(self, wire: Wire) -> None:
        wire.send(b"select count(total) from orders;\n")
        reply = wire.line()
        expect(reply == b"%d\n" % self.keys.count, reply)


class SqliteBackup(SqliteReport):
    """The table fits, but a backup of other files goes by."""

    name = "sqlite-backup"
    keys = Keys(count=16 << 10, hot=2 << 10, run=1024)
    limit_mib = 100
    stream, remedies = "{} tar -cf - archive | pv -qL 5m", (("/data/archive/*", "nocache -f"),)

    def prepare(self, container: Container) -> None:
        super().prepare(container)
        (container.data / "archive").mkdir()
        for file in range(1200):
            fill(container.data / f"archive/{file}.jpg", 1)


class NginxDownloads(Hinted, Nginx):
    """Sends small files, and three large ones in turn."""

    name, packages, program = "nginx-downloads", Nginx.packages + TOOLS, Nginx.command
    keys = Keys(count=32, hot=32)
    period, size_mib, sent = 5, 60, 0
    limit_mib: int | None = 144
    requests_a_connection = 1 << 30

    def prepare(self, container: Container) -> None:
        Nginx.prepare(self, container)
        for number in range(3):
            fill(container.data / f"site/map-{number}", self.size_mib)

    def small(self, wire: Wire, random: Random) -> None:
        Nginx.request(self, wire, random, 1)

    def large(self, wire: Wire) -> None:
        self.sent += 1
        size = len(protocols.http(wire, f"/map-{self.sent % 3}"))
        expect(size == self.size_mib << 20, size)


class NginxCopy(NginxDownloads):
    """It has no limit, and a dump is copied while it runs."""

    name, size_mib, limit_mib = "nginx-copy", 20, None
    stream = (
        "rm -f copy; sleep 60;"
        " dd if=dump bs=1M {} | pv -qL 16m | dd of=copy bs=1M iflag=fullblock {}"
    )
    remedies = (("/data/dump", "iflag=nocache"), ("/data/copy", "oflag=nocache,dsync"))

    def prepare(self, container: Container) -> None:
        super().prepare(container)
        fill(container.data / "dump", 300)


class MariaDbReport(Hinted, MariaDb):
    """InnoDB's threads read the report's table ahead of it, in no clear order."""

    name, packages = "mariadb-report", MariaDb.packages + TOOLS
    program = f"{MariaDb.command} --innodb-buffer-pool-size=16M --key-buffer-size=1M"
    keys = Keys(count=96 << 10, hot=8 << 10, run=2048)
    limit_mib, period = 240, 20

    def small(self, wire: Wire, random: Random) -> None:
        MariaDb.request(self, wire, random, 1)

    def large(self, wire: Wire) -> None:
        reply = protocols.mysql(wire, "select count(total) from shop.orders")
        expect(reply == b"%d" % self.keys.count, reply)


class SqliteUniform(SqliteReport):
    """It has no loop: all rows are equally popular."""

    name = "sqlite-uniform"
    keys = Keys(count=40 << 10, hot=40 << 10, run=1024, skew=1)

    def large(self, wire: Wire) -> None:
        pass


class SqliteGrep(SqliteUniform):
    """The loop is another program's, which searches a log again and again."""

    name, packages, limit_mib = "sqlite-grep", SqliteReport.packages + " grep", 160
    keys = Keys(count=8 << 10, hot=4 << 10, run=1024)
    stream = "while sleep 12; do grep -c zzzzzz big.log || [ \\$? = 1 ]; done"

    def prepare(self, container: Container) -> None:
        super().prepare(container)
        line = b"GET /index.html 200".ljust(63) + b"\n"
        with (container.data / "big.log").open("wb") as file:
            file.writelines([line * (16 << 10)] * 220)


CASES = [
    PostgresReport,
    SqliteReport,
    MariaDbReport,
    NginxDownloads,
    SqliteUniform,
    SqliteGrep,
    SqliteBackup,
    NginxCopy,
]
