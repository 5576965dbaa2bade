"""A container's work: paced reads at random places of the files that /data/plan lists.

Each line of the plan is `FILE read|mmap PIECES-A-SECOND`, and it may change at any time.
"""

import mmap
import os
import random
import sys
import time
from functools import cache
from pathlib import Path

PIECE = 64 << 10
PAGE = 4096
TICKS_A_SECOND = 5


@cache
def opened(name: str) -> tuple[int, mmap.mmap]:
    file = os.open(f"/data/{name}", os.O_RDONLY)
    return file, mmap.mmap(file, 0, prot=mmap.PROT_READ)


def use(name: str, how: str) -> None:
    file, mapping = opened(name)
    start = random.randrange(len(mapping) // PIECE) * PIECE
    if how == "read":
        os.pread(file, PIECE, start)
    else:
        _ = mapping[start : start + PIECE : PAGE]


def main() -> None:
    _heap = os.urandom(int(sys.argv[1]) << 20)
    while True:
        due = time.monotonic() + 1 / TICKS_A_SECOND
        for name, how, rate in map(str.split, Path("/data/plan").read_text().splitlines()):
            for _ in range(int(rate) // TICKS_A_SECOND):
                use(name, how)
        time.sleep(max(0, due - time.monotonic()))


if __name__ == "__main__":
    main()
