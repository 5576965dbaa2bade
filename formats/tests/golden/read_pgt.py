#!/usr/bin/env python3
"""Prints an undamaged .pgt file as JSON. It follows docs/reference/trace-format.md and shares no
code with the Rust reader, so that the specification is known to be enough. Needs the zstd command."""

import json
import struct
import subprocess
import sys
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

KINDS = ["unknown", "file", "shm", "heap", "stack", "anon", "copy"]
TRACKING = ["unknown", "exact", "ever-dirty"]
COUNTERS = ["minor_faults", "major_faults", "refaults", "pressure_ns"]
COUNTERS += ["resident_pages", "kernel_bytes"]
USAGE = ["anon", "shmem", "file", "page_tables", "kernel_stacks", "sockets"]
USAGE += ["reclaimable_slab", "other_kernel", "swap", "unsorted_kernel", "hugetlb"]
LOOKUPS = ["new", "returned", "returns", "returned_before"]
WORKLOAD_KINDS = ["cgroup", "unit", "container", "pod"]
CHARGE_SIZES = {5: "pinned_peak", 6: "peak", 7: "dirty", 8: "earlier_peak"}
CHARGE_SIZES |= {9: "earlier_pinned_peak", 10: "limit", 14: "unseen_copies", 16: "read_bytes"}
CHARGE_COUNTS = {11: "file_refaults", 12: "anon_refaults", 13: "kills", 15: "tmpfs_inodes"}

Json = dict[str, Any]


def varint(data: bytes, at: int) -> tuple[int, int]:
    value = shift = 0
    while True:
        value |= (data[at] & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if data[at - 1] < 0x80:
            return value, at


def follow(previous: int, step: int) -> int:
    return (previous + (step >> 1 ^ -(step & 1))) % 2**64


def steps(data: bytes) -> Iterator[int]:
    at = value = 0
    while at < len(data):
        step, at = varint(data, at)
        value = follow(value, step)
        yield value


class Message:
    def __init__(self, data: bytes) -> None:
        self.numbers: dict[int, int] = {}
        self.blobs: dict[int, list[bytes]] = {}
        at = 0
        while at < len(data):
            key, at = varint(data, at)
            value, at = varint(data, at)
            if key & 1:
                self.blobs.setdefault(key >> 1, []).append(data[at : at + value])
                at += value
            else:
                self.numbers[key >> 1] = value

    def optional(self, tag: int) -> int | None:
        return self.numbers.get(tag)

    def number(self, tag: int) -> int:
        return self.numbers.get(tag, 0)

    def flag(self, tag: int) -> bool:
        return self.number(tag) != 0

    def code(self, tag: int, names: list[str]) -> str:
        return names[self.number(tag) if self.number(tag) < len(names) else 0]

    def blob(self, tag: int) -> bytes:
        return self.blobs.get(tag, [b""])[-1]

    def name(self, tag: int) -> str:
        return self.blob(tag).decode(errors="backslashreplace")

    def each(self, tag: int) -> list["Message"]:
        return [Message(data) for data in self.blobs.get(tag, [])]

    def with_ids(self, tag: int) -> Iterator[tuple[int, "Message"]]:
        previous = 0
        for message in self.each(tag):
            previous = follow(previous, message.number(1))
            yield previous, message


def page_set(data: bytes, referenced: list[int]) -> list[int]:
    if not data:
        return []
    form, at = varint(data, 0)
    pages: set[int] = set()
    position = 0
    while at < len(data):
        gap, at = varint(data, at)
        count, at = varint(data, at)
        first = position + gap
        if form & 1:
            bits = int.from_bytes(data[at : at + 8 * count], "little")
            pages.update(first * 64 + b for b in range(64 * count) if bits >> b & 1)
            at, position = at + 8 * count, first + count
        else:
            position = first + count + 1
            pages.update(range(first, position))
    return sorted(set(referenced) - pages if form & 2 else pages)


def caveat(m: Message) -> Json:
    return {"code": m.name(1), "text": m.name(2), "hides_pages": m.flag(3)}


def header(m: Message) -> Json:
    return {
        "page_size": m.number(2),
        "epoch_ns": m.optional(3),
        "started_unix_ns": m.optional(4),
        "source": m.name(5),
        "write_tracking": m.code(6, TRACKING),
        "recording": m.number(7),
        "segment": m.number(8),
        "target": m.name(9),
        "host": m.name(10),
        "user": m.name(11),
        "redacted": m.flag(12),
        "settings": {s.name(1): s.name(2) for s in m.each(13)},
        "caveats": [caveat(c) for c in m.each(14)],
    }


def activity(number: int, m: Message) -> Json:
    referenced = page_set(m.blob(3), [])
    sets = [
        "written",
        "zero_filled",
        "coarse",
        "freed",
        "resident",
        "swapped",
        "locked",
    ]
    return {
        "object": number,
        "referenced": referenced,
        **{name: page_set(m.blob(tag), referenced) for tag, name in enumerate(sets, 4)},
        "gone": m.flag(11),
        "in_order": m.flag(12),
        "granularity": m.optional(13),
        "begin_ns": m.optional(14),
        "freed_ns": m.optional(15),
        "users": list(steps(m.blob(16))),
    }


def declared_object(number: int, m: Message) -> Json:
    return {
        "id": number,
        "kind": m.code(2, KINDS),
        "name": m.name(3),
        "process": m.optional(4),
        "size_pages": m.optional(5),
        "executable": m.flag(6),
    }


def process(m: Message) -> Json:
    return {
        "id": m.number(1),
        "pid": m.number(2),
        "parent": m.optional(3),
        "name": m.name(4),
        "command": m.name(5),
    }


def process_time(m: Message) -> Json:
    return {"process": m.number(1), "cpu_ns": m.optional(2), "ended": m.flag(3)}


def epoch(m: Message) -> Json:
    return {
        "index": m.number(1),
        "start_ns": m.number(2),
        "duration_ns": m.number(3),
        "objects": [declared_object(*entry) for entry in m.with_ids(4)],
        "processes": [process(p) for p in m.each(5)],
        "activity": [activity(*entry) for entry in m.with_ids(6)],
        "times": [process_time(t) for t in m.each(7)],
        "caveats": [caveat(c) for c in m.each(8)],
        "counters": {name: m.optional(tag) for tag, name in enumerate(COUNTERS, 9)},
        "quality": {
            "late_ns": m.optional(15),
            "lost_events": m.number(16),
            "tracer_cpu_ns": m.optional(17),
            "stall_ns": m.optional(18),
        },
    }


def size(m: Message, tag: int) -> int | None:
    return m.number(tag) * 1024 if tag in m.numbers else None


def charge(m: Message) -> Json:
    def usage(tag: int) -> Json:
        return {name: size(Message(m.blob(tag)), at) for at, name in enumerate(USAGE, 1)}

    return {
        "scope": m.code(1, ["processes", "cgroup"]),
        "end": usage(2),
        "fullest": usage(3 if 3 in m.blobs else 2),
        "sees_every_peak": m.flag(4),
        "is_limit_inherited": m.flag(17),
        **{name: size(m, tag) for tag, name in CHARGE_SIZES.items()},
        **{name: m.optional(tag) for tag, name in CHARGE_COUNTS.items()},
    }


def rows(data: bytes) -> Iterator[list[int]]:
    at, row = 0, [0, 0, 0]
    while at < len(data):
        for column in range(3):
            step, at = varint(data, at)
            row[column] = follow(row[column], step)
        yield list(row)


def estimate(code: int) -> int:
    return code if code < 64 else (32 + code % 32) << (code // 32 - 1)


def object_detail(number: int, m: Message) -> Json:
    return {
        "object": number,
        "most_held": m.optional(2),
        "is_dropped": m.flag(3),
        "repeats": m.number(4),
        "is_mapped": m.flag(5),
        "is_random": m.flag(6),
        "hides_use": m.flag(7),
        "is_hugetlb": m.flag(8),
    }


def ending(m: Message) -> Json | str:
    kinds = {1: "status", 2: "signal"}
    return {name: m.number(tag) for tag, name in kinds.items() if tag in m.numbers} or "stopped"


def workload(number: int, m: Message, identities: dict[int, Message]) -> Json:
    if 2 in m.blobs:
        identities[number] = Message(m.blob(2))
    known = identities[number]
    return {
        "id": number,
        "name": {"kind": known.code(1, WORKLOAD_KINDS), "name": known.name(2), "id": known.name(3)},
        "cgroup": known.name(4),
        "processes": list(steps(m.blob(3))),
        "placements": [
            {"cgroup": p.name(1), "processes": list(steps(p.blob(2)))} for p in m.each(4)
        ],
        "objects": list(steps(m.blob(5))),
        "activity": [activity(*entry) for entry in m.with_ids(6)],
        "caveats": [caveat(c) for c in m.each(8)],
        "counters": {name: m.optional(tag) for tag, name in enumerate(COUNTERS, 9)},
        "detail": detail(m, {}),
        "is_spared": m.flag(26),
    }


def detail(m: Message, identities: dict[int, Message]) -> Json:
    reuse = [
        {"distance": estimate(distance), "references": estimate(count), "gap_ns": estimate(gap)}
        for distance, count, gap in rows(m.blob(22))
    ]
    names = Message(m.blob(23))
    lookups = {name: names.number(tag) for tag, name in enumerate(LOOKUPS, 1)}
    return {
        "charge": charge(Message(m.blob(19))) if 19 in m.blobs else None,
        "objects": [object_detail(*entry) for entry in m.with_ids(20)],
        "footprint": [
            {"after_ns": estimate(time), "swap_backed": swap_backed, "file": file}
            for time, swap_backed, file in rows(m.blob(21))
        ],
        "reuse": reuse if 22 in m.blobs else None,
        "lookups": lookups if 23 in m.blobs else None,
        "workloads": [workload(*entry, identities) for entry in m.with_ids(24)],
        "exit": ending(Message(m.blob(25))) if 25 in m.blobs else None,
    }


def references(m: Message) -> Json:
    pages, bits = list(steps(m.blob(2))), int.from_bytes(m.blob(3), "little")
    writes = [bits >> at & 1 == 1 for at in range(len(pages))]
    return {"pages": pages, "writes": writes if bits else []}


def records(data: bytes) -> Iterator[tuple[int, bytes]]:
    assert data[:8] == b"\x89PGT\r\n\x1a\n", "not a .pgt file"
    assert data[8:12] in (b"\x01\0\0\0", b"\x02\0\0\0"), "not of version 1 or 2"
    at, expected, record = 12, 0, b""
    while at < len(data):
        frame = struct.unpack_from("<4sBBIIIII", data, at)
        sync, kind, flags, sequence, stored, plain, payload_crc, frame_crc = frame
        assert sync == b"\xf7pg\xc1" and frame_crc == zlib.crc32(data[at : at + 22])
        payload = data[at + 26 : at + 26 + stored]
        assert payload_crc == zlib.crc32(payload) and sequence == expected
        if flags & 1:
            payload = subprocess.check_output(["zstd", "-dc"], input=payload)
        assert len(payload) == plain
        record = record + payload if flags & 2 else payload
        if not flags & 4:
            yield kind, record
        at, expected = at + 26 + stored, expected + 1


def read(data: bytes) -> Json:
    trace: Json = {"blocks": [], "details": [], "losses": []}
    identities: dict[int, Message] = {}
    for kind, record in records(data):
        if kind == 1:
            trace["header"] = header(Message(record))
        elif kind == 2:
            m = Message(record)
            trace["blocks"].append({"Epoch": epoch(m)})
            has_detail = m.blobs.keys() & range(19, 26)
            trace["details"].append(detail(m, identities) if has_detail else None)
        elif kind == 3:
            trace["blocks"].append({"References": references(Message(record))})
        elif kind == 4:
            return trace
    sys.exit("the file has no end record")


if __name__ == "__main__":
    json.dump(read(Path(sys.argv[1]).read_bytes()), sys.stdout)
