"""What a workload of the proof is, and what is measured of one run."""

import json
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

MIB = 1 << 20
PAGE = 4096


@dataclass(frozen=True)
class Data:
    """Debian packages, and a folder of input that is made once, on the host."""

    name: str
    packages: str = ""
    # Fills the folder, which is /data/NAME in the root that holds the packages.
    prepare: Callable[[Path], None] = lambda _: None


@dataclass(frozen=True)
class Machine:
    kernel: str = "debian-6.12"
    is_multi_gen: bool = True
    source: str = "pte"


@dataclass(frozen=True)
class Workload:
    """A fixed amount of work. Commands start in the data's folder, and may write to /scratch."""

    name: str
    data: Data
    command: str
    # A server's load. It runs outside the cgroup once the port is open; then the server gets SIGTERM.
    client: str = ""
    port: int = 0
    # Recorded with --cgroup, from when /scratch/ready exists, and not as a command.
    attach: bool = False
    record_flags: str = ""
    # Stands in for the command under a limit, where that never ends, or ends with an idle wait.
    brief: str = ""
    # A limit that makes it thrash, under which it is recorded.
    tight: int = 0
    # The bytes a second that its disk takes, if that is limited.
    write_speed: int = 0
    # No limit is right for it, and the advice must give this code as the reason.
    refusal: str = ""
    machine: Machine = Machine()


@dataclass(frozen=True)
class Run:
    # 0 for none.
    limit: int
    # "done", "killed" (or it failed in any other way), or "stopped" when far over the budget.
    end: str
    # The pages read from any disk, for the first time or again.
    read: int
    seconds: float
    peak: int
    # The greatest of samples a second apart.
    unreclaimable: int
    cache: int


@dataclass(frozen=True)
class Results:
    """One workload's folder of results."""

    folder: Path

    def tries(self) -> dict[int, list[Run]]:
        """Every run under each limit, the best first."""
        path = self.folder / "runs.jsonl"
        lines = path.read_text().splitlines() if path.exists() else []
        runs = [Run(**json.loads(line)) for line in lines]
        tries: dict[int, list[Run]] = {}
        for run in sorted(runs, key=lambda run: (run.end != "done", run.read)):
            tries.setdefault(run.limit, []).append(run)
        return tries

    def runs(self) -> dict[int, Run]:
        """The run that counts for each limit: one that did not finish, or else the median."""
        return {
            limit: runs[len(runs) // 2 if runs[-1].end == "done" else -1]
            for limit, runs in self.tries().items()
        }

    def add(self, run: Run) -> None:
        with (self.folder / "runs.jsonl").open("a") as runs:
            print(json.dumps(asdict(run)), file=runs)

    def trace(self) -> Path:
        return self.folder / "trace.pgt"

    def advice(self) -> Any:
        return json.loads((self.folder / "advice.json").read_text())

    def advised(self) -> int | None:
        need = self.advice()["need"]
        return int(need["limit"]["bytes"]) if need else None

    def doubts(self) -> list[str]:
        return [doubt["code"] for doubt in self.advice()["doubts"]]

    def budget(self) -> int:
        return int(self.advice()["budget"]["refaults"])

    def first_reads(self) -> int:
        """The pages that it reads without a limit. Any more than that are read again."""
        return self.runs()[0].read

    def holds(self, run: Run) -> bool:
        """Whether it finished within the budget."""
        return run.end == "done" and run.read <= self.first_reads() + self.budget()
