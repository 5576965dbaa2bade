#!/usr/bin/env python3
"""Makes the traces in seeded/, and seeded/misses.csv with libCacheSim's misses on them.

usage: expected.py

It needs Python's libcachesim, and nothing of pagetrail's.
"""

import lzma
import random
import struct
import tempfile
from collections.abc import Callable, Iterator
from itertools import count, islice
from pathlib import Path
from typing import Any

import libcachesim  # type: ignore[import-untyped, unused-ignore]

FOLDER = Path(__file__).resolve().parent / "seeded"
REFERENCES = 12_000
FRAMES = (100, 300, 800)
HASH_POWER = 16

# Our name for each, and its class and settings there.
POLICIES: dict[str, tuple[str, dict[str, int]]] = {
    "fifo": ("FIFO", {}),
    "lru": ("LRU", {}),
    "clock:load=clear": ("Clock", {}),
    "clock": ("Clock", {"init_freq": 1}),
    "min": ("Belady", {}),
    "sieve": ("Sieve", {}),
    "arc": ("ARC", {}),
    "lfu": ("LFU", {}),
    "2q": ("TwoQ", {}),
    "s3-fifo": ("S3FIFO", {}),
    "lru-k:history=drop": ("LRUK", {}),
}

# Of Python's random numbers, only `random()` is the same in every version.
Chance = Callable[[], float]


def skewed(chance: Chance) -> Iterator[int]:
    while True:
        yield int(2000 * chance() ** 3)


def loop_and_scan(chance: Chance) -> Iterator[int]:
    """A hot set, beside a loop and pages that are used once."""
    looped, scanned = count(), count(10_000)
    while True:
        which = chance()
        if which < 0.4:
            yield int(150 * chance() ** 2)
        else:
            yield 1000 + next(looped) % 500 if which < 0.8 else next(scanned)


def phases(chance: Chance) -> Iterator[int]:
    """A working set that moves and changes its size, and is used in bursts."""
    while True:
        first, size = int(1500 * chance()), 50 + int(500 * chance())
        for _ in range(600):
            yield from [first + int(size * chance())] * (1 + int(3 * chance() ** 2))


def oracle_general(pages: list[int]) -> bytes:
    """Each record has a time, an id, a size, and the position of the id's next use."""
    records = []
    next_use: dict[int, int] = {}
    for position, page in reversed(list(enumerate(pages, 1))):
        records.append(struct.pack("<IQIq", 0, page + 1, 1, next_use.get(page, -1)))
        next_use[page] = position
    return b"".join(reversed(records))


def misses(trace: Path, name: str, settings: dict[str, Any], frames: int) -> int:
    reader = libcachesim.TraceReader(str(trace), libcachesim.TraceType.ORACLE_GENERAL_TRACE)
    cache = getattr(libcachesim, name)(frames, hashpower=HASH_POWER, **settings)
    return round(float(cache.process_trace(reader)[0]) * REFERENCES)


def main() -> None:
    rows = [["file", "references", "frames", *POLICIES]]
    with tempfile.TemporaryDirectory() as scratch:
        for seed, pattern in enumerate((skewed, loop_and_scan, phases)):
            pages = list(islice(pattern(random.Random(seed).random), REFERENCES))
            file, trace = f"{pattern.__name__}.txt.xz", Path(scratch, pattern.__name__)
            (FOLDER / file).write_bytes(lzma.compress("".join(f"{p}\n" for p in pages).encode()))
            trace.write_bytes(oracle_general(pages))
            for frames in FRAMES:
                counts = [misses(trace, *policy, frames) for policy in POLICIES.values()]
                rows.append([file, *map(str, [REFERENCES, frames, *counts])])
    (FOLDER / "misses.csv").write_text("".join(",".join(row) + "\n" for row in rows))


if __name__ == "__main__":
    main()
