"""Databases whose data is several times what their clients use."""

import base64
import json
from random import Random

import protocols
from container import Container
from protocols import Wire, expect
from service import Keys, Service

BACKUP = "tar -cf - {} | cat >/dev/null"


class Postgres(Service):
    name, packages, port = "postgres", "postgresql-15", 5432
    programs = "/usr/lib/postgresql/15/bin"
    command = f"{programs}/postgres -D cluster -k /tmp -h 127.0.0.1"
    backup = BACKUP.format("cluster/base")
    keys = Keys(count=768 << 10, hot=160 << 10, run=2048)  # 2 KiB a row
    pace, least_mib = 120, 360

    def prepare(self, container: Container) -> None:
        script = f"""create table orders (id int, total int, note text);
            insert into orders select n, n % 97, repeat('x', 1900)
              from generate_series(0, {self.keys.count - 1}) n;
            alter table orders add primary key (id);
            create table visits (id int);"""
        alone = f"{self.programs}/postgres --single -D cluster -c wal_level=minimal"
        alone += " -c max_wal_senders=0 -c exit_on_error=on postgres"
        container.run_once(
            f'{self.programs}/initdb -A trust -D cluster; echo "{" ".join(script.split())}" | {alone};'
            f" echo 'vacuum freeze analyze' | {alone} -c max_wal_size=64MB"
        )

    def greet(self, wire: Wire) -> None:
        protocols.postgres_login(wire)

    def request(self, wire: Wire, random: Random, number: int) -> None:
        first, rows = self.keys.pick(random, 256), 256
        if number % (2 * self.pace) == 0:
            first, rows = random.randrange(self.keys.count), 1
            protocols.postgres(wire, f"insert into visits values ({first})")
        query = f"select count(total) from orders where id between {first} and {first + rows - 1}"
        reply = protocols.postgres(wire, query)
        expect(reply == b"%d" % rows, reply)


class MariaDb(Service):
    name, packages, port = "mariadb", "mariadb-server sed grep", 3306
    command = (
        "mariadbd --no-defaults --datadir=/data/db --socket=/tmp/socket --bind-address=127.0.0.1"
        " --skip-grant-tables --innodb-flush-method=fsync --innodb-use-native-aio=0"
    )
    backup = BACKUP.format("db/shop")
    keys = Keys(count=768 << 10, hot=160 << 10, run=2048, skew=1, fade=2)  # 2 KiB a row
    pace, least_mib = 100, 440

    def prepare(self, container: Container) -> None:
        container.run_once("mariadb-install-db --no-defaults --force --datadir=/data/db")
        wire = self.open(container)
        numbers = f"seq_0_to_{self.keys.count - 1}"
        for query in (
            "create database shop",
            "use shop",
            "set unique_checks = 0, foreign_key_checks = 0",
            "create table orders (id int primary key, total int, note varbinary(2000))",
            f"insert into orders select seq, seq % 97, repeat('x', 1850) from {numbers}",
        ):
            protocols.mysql(wire, query)
        wire.close()

    def greet(self, wire: Wire) -> None:
        protocols.mysql_login(wire)

    def request(self, wire: Wire, random: Random, number: int) -> None:
        ids = {self.keys.pick(random) for _ in range(40)}
        if number % (4 * self.pace) == 0:
            ids.add(random.randrange(self.keys.count))
        listed = ",".join(map(str, ids))
        reply = protocols.mysql(
            wire, f"select count(total) from shop.orders where id in ({listed})"
        )
        expect(reply == b"%d" % len(ids), reply)


class Sqlite(Service):
    name, packages, command = "sqlite", "sqlite3", "sqlite3 -bail -readonly shop.db"
    backup = BACKUP.format("shop.db")
    keys = Keys(count=384 << 10, hot=64 << 10, run=1024, skew=1, fade=2)  # A page a row
    pace, least_mib = 100, 200

    def prepare(self, container: Container) -> None:
        container.run_once(
            "sqlite3 shop.db 'pragma journal_mode = off;"
            " create table orders (id integer primary key, total, note); insert into orders select"
            f" value, value % 97, zeroblob(3900) from generate_series(0, {self.keys.count - 1})'"
        )

    def request(self, wire: Wire, random: Random, number: int) -> None:
        ids = {self.keys.pick(random) for _ in range(150)}
        if number % self.pace == 0:
            ids.add(random.randrange(self.keys.count))
        listed = ",".join(map(str, ids))
        wire.send(f"select count(total) from orders where id in ({listed});\n".encode())
        reply = wire.line()
        expect(reply == b"%d\n" % len(ids), reply)


class Etcd(Service):
    """It needs no backup: it reads all of its mapped file as it starts."""

    name, packages, port = "etcd", "etcd-server", 2379
    command = (
        "etcd --data-dir=db --quota-backend-bytes=4000000000 --snapshot-count=100 --max-wals=2"
        " --listen-client-urls=http://127.0.0.1:2379 --advertise-client-urls=http://127.0.0.1:2379"
        " --listen-peer-urls=http://127.0.0.1:2380 --logger=zap --log-level=error"
    )
    keys = Keys(count=40 << 10, hot=8 << 10, run=128)  # 32 KiB a value
    pace, least_mib = 60, 280

    @staticmethod
    def key(number: int) -> str:
        return base64.b64encode(b"/registry/%08d" % number).decode()

    def prepare(self, container: Container) -> None:
        wire = self.open(container)
        value = base64.b64encode(Random(0).randbytes(32_000)).decode()
        for first in range(0, self.keys.count, 32):
            puts = [
                {"request_put": {"key": self.key(first + n), "value": value}} for n in range(32)
            ]
            protocols.http(wire, "/v3/kv/txn", json.dumps({"success": puts}).encode())
        # Small writes push the large ones out of the log that is replayed at each start.
        for _ in range(6000):
            protocols.http(wire, "/v3/kv/put", json.dumps({"key": self.key(-1)}).encode())
        wire.close()

    def greet(self, wire: Wire) -> None:
        protocols.http(wire, "/v3/kv/range", json.dumps({"key": self.key(0)}).encode())

    def request(self, wire: Wire, random: Random, number: int) -> None:
        first = self.keys.pick(random, 16)
        query = {"key": self.key(first), "range_end": self.key(first + 16), "keys_only": True}
        reply = protocols.http(wire, "/v3/kv/range", json.dumps(query).encode())
        expect(b'"count":"16"' in reply, reply)


class RocksDb(Service):
    name, packages = "rocksdb", "rocksdb-tools"
    ldb = "ldb --db=db --compression_type=no --block_size=32768"
    command = f"stdbuf -oL {ldb} query"
    backup = BACKUP.format("db")
    keys = Keys(count=1536 << 10, hot=288 << 10, run=4096)  # 1 KiB a value
    pace, least_mib = 100, 240

    def prepare(self, container: Container) -> None:
        value = Random(0).randbytes(500).hex().encode()
        container.run_once(
            f"{self.ldb} load --create_if_missing --disable_wal --bulk_load --compact <in",
            (b"key%09d ==> %s\n" % (n, value) for n in range(self.keys.count)),
        )

    def request(self, wire: Wire, random: Random, number: int) -> None:
        keys = [self.keys.pick(random) for _ in range(16)]
        wire.send(b"".join(b"get key%09d\n" % key for key in keys))
        for key in keys:
            reply = wire.line()
            expect(reply.startswith(b"key%09d ==> " % key), reply)


class H2(Service):
    """A JVM that maps its database file."""

    name, packages = "h2", "openjdk-17-jre-headless libh2-java"
    shell = (
        "/usr/lib/jvm/java-17-openjdk-amd64/bin/java -Xmx256m -cp /usr/share/java/h2.jar"
        " org.h2.tools.Shell -user sa -password sa -url"
    )
    command = f"{shell} 'jdbc:h2:nioMapped:/data/shop;ACCESS_MODE_DATA=r'"
    backup = BACKUP.format("shop.mv.db")
    keys = Keys(count=208 << 10, hot=64 << 10, run=1024)  # 4 KiB a row
    pace, least_mib = 80, 440

    def prepare(self, container: Container) -> None:
        insert = "insert into orders select x, mod(x, 97), repeat('x', 4000) from system_range"
        statements = ["create table orders (id bigint primary key, total int, note varchar)"]
        statements += [f"{insert}({n}, {n + 4095})" for n in range(0, self.keys.count, 4096)]
        url = "jdbc:h2:/data/shop;MAX_COMPACT_TIME=0"
        container.run_once(f"""{self.shell} '{url}' -sql "{";".join(statements)}" """)

    def request(self, wire: Wire, random: Random, number: int) -> None:
        first = self.keys.pick(random, 128)
        query = f"select -count(total) n from orders where id between {first} and {first + 127};\n"
        wire.send(query.encode())
        while not (reply := wire.line()).startswith(b"-"):
            expect(b"Error" not in reply, reply)
        expect(reply.strip() == b"-128", reply)
