"""Small services whose use of memory is known. Usage: small_services.py NAME SECONDS"""

import os
import random
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

MIB = 1 << 20
TICK = 0.1


def ticks(seconds: float) -> Iterator[float]:
    """The time since the start, ten times a second. Ticks that are late are made up for."""
    start = time.monotonic()
    for tick in range(round(seconds / TICK)):
        time.sleep(max(0.0, start + tick * TICK - time.monotonic()))
        yield tick * TICK


def filled(size: int) -> bytearray:
    return bytearray(b"x") * size


def use(blocks: list[bytearray], count: int) -> None:
    for block in random.choices(blocks, k=count):
        block[::4096] = block[::4096]


def leak(seconds: float) -> None:
    """Serves from 24 MiB, and keeps 0.51 MB a second of what it will never read."""
    table, kept = [filled(MIB) for _ in range(24)], []
    for _ in ticks(seconds):
        use(table, 2)
        kept += [b"r" * size for size in [2040 - sys.getsizeof(b"")] * 25]


def warm_up(seconds: float) -> None:
    """A cache of 96 MiB that fills on demand, ever more slowly."""
    cache: dict[int, bytearray] = {}
    for _ in ticks(seconds):
        for key in random.choices(range(6144), k=10):
            use([cache.setdefault(key, filled(16 << 10))], 1)


def idle(seconds: float) -> None:
    """Holds 275 MiB unused. For 10 s in the middle it has 120 MiB more."""
    held, table = filled(275 * MIB), [filled(MIB) for _ in range(8)]
    burst = bytearray()
    for now in ticks(seconds):
        use(table, 1)
        size = 120 * MIB if 0 <= now - seconds / 2 < 10 else 0
        burst = burst if len(burst) == size else filled(size)
    del held


def files(seconds: float) -> None:
    """Reads whole files, and whole megabytes of one large file, uniformly at random."""
    small, large = sorted(Path("small").iterdir()), os.open("large", os.O_RDONLY)
    for _ in ticks(seconds):
        if random.random() < 0.3:
            random.choice(small).read_bytes()
            os.pread(large, MIB, random.randrange(200) * MIB)


SERVICES: dict[str, Callable[[float], None]] = {
    "leak": leak,
    "warm-up": warm_up,
    "idle": idle,
    "files": files,
}

if __name__ == "__main__":
    SERVICES[sys.argv[1]](float(sys.argv[2]))
