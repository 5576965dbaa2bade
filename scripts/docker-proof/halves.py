"""The model may be tuned on TUNING, and never on HELD_OUT.

Each half has a SQL server on the page cache, an embedded store, a web server, a program that maps
its data, and a cache that needs all of its heap. A held-out service that was looked at to mend a
miss moves to TUNING, and a new one takes its place.
"""

from databases import H2, Etcd, MariaDb, Postgres, RocksDb, Sqlite
from service import Service
from stores import Git, Lighttpd, Memcached, Nats, Nginx, Redis

TUNING: list[Service] = [Postgres(), Sqlite(), Nginx(), Etcd(), Redis(), Nats()]
HELD_OUT: list[Service] = [MariaDb(), RocksDb(), Lighttpd(), Git(), Memcached(), H2()]
HALVES = {"tuning": TUNING, "held-out": HELD_OUT}
