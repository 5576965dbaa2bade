"""Just enough of each program's protocol to send a request and to see that it was served."""

import json
import struct
from typing import IO, Any


class Refused(Exception):
    """The server gave an error, or not what was asked for."""


def expect(condition: bool, reply: object) -> None:
    if not condition:
        raise Refused(repr(reply)[:300])


class Wire:
    """A socket or a pair of pipes."""

    def __init__(self, reader: IO[bytes], writer: IO[bytes]) -> None:
        self.reader, self.writer = reader, writer

    def send(self, data: bytes) -> None:
        self.writer.write(data)
        self.writer.flush()

    def line(self) -> bytes:
        if not (line := self.reader.readline()):
            raise ConnectionError("the server has gone")
        return line

    def take(self, count: int) -> bytes:
        if len(data := self.reader.read(count)) < count:
            raise ConnectionError("the server has gone")
        return data

    def close(self) -> None:
        self.reader.close()
        try:
            self.writer.close()
        except ConnectionError:
            pass


def http(wire: Wire, path: str, body: bytes = b"") -> bytes:
    method, length = ("POST", f"Content-Length: {len(body)}\r\n") if body else ("GET", "")
    wire.send(f"{method} {path} HTTP/1.1\r\nHost: localhost\r\n{length}\r\n".encode() + body)
    status, size, reply = wire.line(), None, b""
    while (header := wire.line().lower()).strip():
        if header.startswith(b"content-length:"):
            size = int(header.split(b":")[1])
    if size is not None:
        reply = wire.take(size)
    else:
        while size != 0:
            size = int(wire.line(), 16)
            reply += wire.take(size)
            while wire.line().strip():
                pass
    expect(b" 200 " in status, (status, reply[:200]))
    return reply


def postgres_login(wire: Wire) -> None:
    body = struct.pack(">I", 3 << 16) + b"user\0nobody\0database\0postgres\0\0"
    wire.send(struct.pack(">I", len(body) + 4) + body)
    postgres_reply(wire)


def postgres_reply(wire: Wire) -> bytes:
    """The first column of the last row."""
    kind, value = b"", b""
    while kind != b"Z":
        kind, size = struct.unpack(">cI", wire.take(5))
        body = wire.take(size - 4)
        expect(kind != b"E", body)
        if kind == b"D":
            value = body[6:]
    return value


def postgres(wire: Wire, query: str) -> bytes:
    wire.send(b"Q" + struct.pack(">I", len(query) + 5) + query.encode() + b"\0")
    return postgres_reply(wire)


def mysql_packet(wire: Wire) -> bytes:
    body = wire.take(int.from_bytes(wire.take(4)[:3], "little"))
    expect(body[0] != 0xFF, body)
    return body


def mysql_login(wire: Wire) -> None:
    mysql_packet(wire)
    protocol_41 = 0x8200
    body = struct.pack("<IIB23x", protocol_41, 1 << 24, 8) + b"root\0\0"
    wire.send(len(body).to_bytes(3, "little") + b"\1" + body)
    mysql_packet(wire)


def mysql(wire: Wire, query: str) -> bytes:
    """The value, if the query gives one."""
    wire.send(struct.pack("<IB", len(query) + 1, 3) + query.encode())
    if mysql_packet(wire)[0] == 0:
        return b""
    _column, _end, row, _end = (mysql_packet(wire) for _ in range(4))
    return row[1:]


def nats_login(wire: Wire) -> None:
    wire.line()
    wire.send(b'CONNECT {"verbose":false,"headers":true}\r\nSUB reply 1\r\n')


def nats(wire: Wire, subject: str, body: bytes) -> bytes:
    wire.send(f"PUB {subject} reply {len(body)}\r\n".encode() + body + b"\r\n")
    while not (line := wire.line()).startswith((b"MSG", b"HMSG")):
        expect(not line.startswith(b"-ERR"), line)
        if line.startswith(b"PING"):
            wire.send(b"PONG\r\n")
    return wire.take(int(line.split()[-1]) + 2)[:-2]


def nats_json(wire: Wire, subject: str, body: bytes) -> Any:
    reply = nats(wire, subject, body)
    expect(reply.startswith(b"{") and b'"error"' not in reply, reply)
    return json.loads(reply)
