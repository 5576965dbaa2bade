"""Counts a container's reads from the device, and tells which of them its limit caused.

A host may trim the page cache of its own accord, however much memory is free. A container then
reads some pages again with no limit at all. But it does so into room that the trimming made,
whereas one that is short of memory reads while it is at its limit.
"""

import threading
from pathlib import Path
from typing import NamedTuple

from container import MIB, PAGE, Container, fields

LOOK_SECONDS = 0.25
LARGEST_FOLIO = 2 * MIB


class Reads(NamedTuple):
    """In pages, so far."""

    read: int = 0
    read_while_full: int = 0
    trimmed: int = 0


class Look(NamedTuple):
    read: int
    usage: int
    limit: int
    times_full: int
    trimmed_on_host: int


class Meter(threading.Thread):
    def __init__(self, container: Container) -> None:
        super().__init__(daemon=True)
        self.container, self.reads, self.stopping = container, Reads(), threading.Event()

    def stop(self) -> None:
        self.stopping.set()

    def look(self) -> Look:
        memory = self.container.memory
        return Look(
            read=self.container.bytes_read(),
            usage=memory("usage_in_bytes"),
            limit=memory("limit_in_bytes"),
            times_full=memory("failcnt") + memory("memsw.failcnt"),
            trimmed_on_host=fields(Path("/proc/vmstat")).get("pgsteal_proactive", 0),
        )

    def run(self) -> None:
        try:
            last = self.look()
            while not self.stopping.wait(LOOK_SECONDS):
                now = self.look()
                self.reads, last = advanced(self.reads, last, now), now
        except OSError:
            pass  # The container has gone, which Life.mark reports.


def advanced(reads: Reads, last: Look, now: Look) -> Reads:
    read = max(0, now.read - last.read) // PAGE
    full = now.times_full > last.times_full or now.usage >= now.limit - LARGEST_FOLIO
    trimmed = 0
    if now.trimmed_on_host > last.trimmed_on_host and now.limit == last.limit:
        trimmed = max(0, last.usage - now.usage) // PAGE
    return Reads(reads.read + read, reads.read_while_full + read * full, reads.trimmed + trimmed)
