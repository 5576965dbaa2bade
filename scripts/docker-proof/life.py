"""One life of a container under its paced client, and measurements of a stretch of it."""

import os
import shutil
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import Self

import packages
from container import Container, Counters, Gone, drop_from_cache
from protocols import Refused, Wire
from reads import Meter, Reads
from service import Service, own


def prepare(service: Service, folder: Path) -> None:
    container, made = Container(folder), folder / "prepared"
    packages.unpack(container.root, service.packages)
    if made.exists():
        return
    shutil.rmtree(container.data, ignore_errors=True)
    (container.data / "tmp").mkdir(parents=True)
    for pipe in "in", "out":
        os.mkfifo(container.data / pipe)
    for path in container.data, *container.data.iterdir():
        own(path)
    try:
        service.prepare(container)
    except Gone:
        raise RuntimeError(container.log()) from None
    finally:
        container.remove()
    drop_from_cache(folder)
    made.touch()


@dataclass(frozen=True)
class Mark:
    counters: Counters
    served: int
    reads: Reads


@dataclass(frozen=True)
class Stretch:
    seconds: float
    requests_a_second: float
    pages_read: int
    pages_trimmed: int
    pages_a_second: float
    """Read from the device, at the client's full pace: one that falls behind earns nothing."""
    full_pages_a_second: float
    """Those of them that were read while the container was at its limit."""
    extra_pages_a_second: float
    """Those read at the limit, or all but one for each page trimmed, whichever is more."""
    refaults: int
    cores: float
    p50_ms: float | None
    p99_ms: float | None
    kills: int
    usage: int


class Life:
    """Starts with nothing of its own in the page cache. The client runs outside the cgroup."""

    def __init__(self, service: Service, folder: Path, seed: str, limit: int | None = None) -> None:
        self.service, self.container = service, Container(folder)
        self.random, self.limit, self.folder = Random(seed), limit, folder
        self.latencies: list[float] = []
        self.error: Exception | None = None
        self.stopping = False
        self.client = threading.Thread(target=self.serve, daemon=True)
        self.wire: Wire | None = None
        self.meter = Meter(self.container)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping = True
        self.meter.stop()
        if self.client.is_alive():
            self.client.join(30)
        if self.wire and not self.client.is_alive():
            self.wire.close()
        self.container.remove()

    def start(self, backup: bool) -> None:
        self.container.remove()
        drop_from_cache(self.folder)
        self.wire = self.service.open(self.container, self.limit)
        try:
            self.service.fill(self.wire)
        except OSError as error:
            raise Gone from error
        if backup and self.service.backup:
            self.container.execute(self.service.backup)
        self.meter.start()
        self.client.start()

    def serve(self) -> None:
        assert self.wire
        due = time.monotonic()
        try:
            while not self.stopping:
                each = self.service.requests_a_connection
                if each and len(self.latencies) % each == 0:
                    self.wire.close()
                    self.wire = self.service.connect(self.container)
                now = time.monotonic()
                # After a stall, it makes up for one second at most.
                due = max(due + 1 / self.service.pace, now - 1)
                time.sleep(max(0, due - now))
                sent = time.monotonic()
                self.service.request(self.wire, self.random, len(self.latencies))
                self.latencies.append(time.monotonic() - sent)
        except (OSError, Refused, Gone) as error:
            self.error = error

    def mark(self, after: float = 0) -> Mark:
        time.sleep(after)
        if stopped := not self.client.is_alive():
            time.sleep(2)
        counters = self.container.counters()
        if stopped and not counters.kills:
            raise RuntimeError(f"the client failed: {self.container.log()}") from self.error
        return Mark(counters, len(self.latencies), self.meter.reads)

    def between(self, start: Mark, end: Mark) -> Stretch:
        first, last = start.counters, end.counters
        seconds = last.seconds - first.seconds
        pages, full, trimmed = (b - a for a, b in zip(start.reads, end.reads, strict=True))
        times = sorted(self.latencies[start.served : end.served])
        p50, p99 = (
            round(times[int(len(times) * p)] * 1e3, 3) if times else None for p in (0.5, 0.99)
        )
        paced_seconds = max(1, len(times)) / self.service.pace
        return Stretch(
            seconds=round(seconds, 1),
            requests_a_second=round(len(times) / seconds, 1),
            pages_read=pages,
            pages_trimmed=trimmed,
            pages_a_second=round(pages / paced_seconds, 2),
            full_pages_a_second=round(full / paced_seconds, 2),
            extra_pages_a_second=round(max(full, pages - trimmed) / paced_seconds, 2),
            refaults=last.stat["workingset_refault_file"] - first.stat["workingset_refault_file"],
            cores=round((last.cpu_seconds - first.cpu_seconds) / seconds, 4),
            p50_ms=p50,
            p99_ms=p99,
            kills=last.kills - first.kills,
            usage=last.usage,
        )

    def measure(self, seconds: float) -> Stretch:
        return self.between(self.mark(), self.mark(seconds))
