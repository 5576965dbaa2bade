"""What the proof knows of a service, and how its keys are chosen."""

import os
import time
from dataclasses import dataclass
from functools import cached_property
from random import Random

from container import Container, Gone
from packages import NOBODY
from protocols import Refused, Wire


@dataclass(frozen=True)
class Keys:
    """Of `count` keys, `hot` are in use. They lie in runs of `run`, scattered over the data."""

    count: int
    hot: int
    run: int = 1
    skew: float = 1.5
    """The k most popular get (k / hot) ** (1 / skew) of the requests."""
    fade: float = 1
    """Above 1, popularity fades to nothing at the end of the hot keys, so there is no cliff."""

    @cached_property
    def runs(self) -> list[int]:
        starts = range(0, self.count, self.run)
        return Random(0).sample(starts, len(starts))

    def pick(self, random: Random, span: int = 1) -> int:
        """The first of `span` keys in a row."""
        rank = int(self.hot * (1 - (1 - random.random()) ** (1 / self.fade)) ** self.skew)
        rank -= rank % span
        return self.runs[rank // self.run] + rank % self.run


def own(path: os.PathLike[str]) -> None:
    os.chown(path, NOBODY, NOBODY)


class Service:
    name: str
    packages: str
    command: str
    port: int | None = None
    """Without one, the program reads the pipe /data/in and writes /data/out."""
    backup = ""
    """Run in the container early in its life. It leaves cold data in the page cache."""
    pace: int
    """Requests a second."""
    least_mib: int
    """Where the search starts. A wrong guess only costs time."""
    cycle = 30
    """The seconds over which the load is judged in the search."""
    requests_a_connection: int | None = None
    needs_all = False
    """Its data is no larger than its need."""

    def prepare(self, container: Container) -> None:
        """Makes the data, once."""

    def greet(self, wire: Wire) -> None:
        """Logs in, and raises an error unless the server is ready."""

    def fill(self, wire: Wire) -> None:
        """Runs after each start."""

    def request(self, wire: Wire, random: Random, number: int) -> None:
        raise NotImplementedError

    def open(self, container: Container, limit: int | None = None) -> Wire:
        """Starts the program, and waits until it answers."""
        pipes = "" if self.port else " <in >out"
        container.start(f"exec {self.command}{pipes}", limit)
        return self.connect(container)

    def connect(self, container: Container) -> Wire:
        deadline = time.monotonic() + 300
        while True:
            container.counters()
            try:
                if self.port:
                    with container.connect(self.port) as connection:
                        wire = Wire(connection.makefile("rb"), connection.makefile("wb"))
                else:
                    writer = (container.data / "in").open("wb")
                    wire = Wire((container.data / "out").open("rb"), writer)
                self.greet(wire)
                return wire
            except (OSError, Refused) as error:
                if time.monotonic() > deadline:
                    raise Gone(f"no answer: {error}") from error
                time.sleep(0.5)
