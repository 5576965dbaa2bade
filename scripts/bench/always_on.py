#!/usr/bin/env python3
"""Measures `record --max-cpu 1%` against its targets, for docs/evidence/max-cpu.md.

It needs root. `fleet` needs Docker too, and 21 GiB of memory at --scale 1.
"""

import argparse
import csv
import io
import os
import re
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median

HERE = Path(__file__).resolve().parent
MIB = 1 << 20
CGROUPS = Path("/sys/fs/cgroup")
CONTAINERS, IMAGE = 30, "pagetrail-bench"
SETTLING_SECONDS = 20
# The recorder tries the dearer ways of following reads first.
TRYING_SECONDS = 8
DATABASE = """
create table t(id integer primary key, pad blob);
with recursive n(i) as (select 1 union all select i + 1 from n where i < 1000000)
  insert into t select i, zeroblob(150) from n;
"""
QUERY = """with recursive n(i) as (select 1 union all select i + 1 from n where i < 10000)
  select sum(length((select pad from t where id = i * 104729 % 1000003))) from n;
"""


def report(what: str, figure: str, target: str = "", is_met: bool | None = None) -> None:
    verdict = {True: "met", False: "MISSED", None: ""}[is_met]
    print(f"| {what} | {figure} | {target} | {verdict} |", flush=True)


def output(*command: object) -> str:
    return subprocess.check_output([str(word) for word in command], text=True)


def compile_loads(folder: Path) -> Path:
    output("cc", "-O2", "-static", "-o", folder / "loads", HERE / "loads.c")
    return folder / "loads"


def cpu_of(pid: int) -> float:
    return time.clock_gettime(~pid << 3 | 2)  # as clock_getcpuclockid makes it


@dataclass
class Cost:
    """Shares of a core. The recorder's own leaves out its start, and that of eBPF is its estimate."""

    own: float = 0
    ebpf: float = 0
    memory_mib: float = 0
    stall_ms: float = 0
    mb_a_day: float = 0
    lost: str = ""
    total_ms: float = 0

    def __str__(self) -> str:
        return (
            f"{self.own + self.ebpf:.2%} of a core ({self.ebpf:.2%} in eBPF), "
            f"{self.memory_mib:.0f} MiB, stall {self.stall_ms:.1f} ms{self.lost}"
        )

    def is_within(self) -> bool:
        return self.own + self.ebpf <= 0.01 and self.memory_mib <= 100 and not self.lost


class Load:
    """A program that does a step for each line that it is sent, and answers with a line."""

    def __init__(self, stack: ExitStack, *command: object, line: str = "\n") -> None:
        words, pipe = [str(word) for word in command], subprocess.PIPE
        self.line = line
        self.process = stack.enter_context(
            subprocess.Popen(words, stdin=pipe, stdout=pipe, text=True, bufsize=1)
        )
        stack.callback(self.process.kill)
        assert self.process.stdin and self.process.stdout
        self.orders, self.answers = self.process.stdin, self.process.stdout
        if line == "\n" and self.answers.readline() != "ready\n":
            raise SystemExit(f"{words} did not start")

    def step(self) -> float:
        """Nanoseconds of CPU."""
        before = cpu_of(self.process.pid)
        self.orders.write(self.line)
        answer = float(self.answers.readline())
        return answer if self.line == "\n" else (cpu_of(self.process.pid) - before) * 1e9

    def steps(self, seconds: float) -> list[float]:
        end, times = time.monotonic() + seconds, []
        while time.monotonic() < end:
            times.append(self.step())
        return times


class Bench:
    def __init__(self, options: argparse.Namespace, folder: Path, loads: Path) -> None:
        self.options, self.folder = options, folder
        self.loads, self.trace = loads, folder / "trace.pgt"

    def data(self, name: str, mib: float) -> Path:
        with (self.folder / name).open("wb", buffering=0) as file:
            for _ in range(int(mib * 256)):
                file.write(b"x" * 4096)
            os.fdatasync(file)
        return self.folder / name

    @contextmanager
    def recording(
        self, share: str, *target: object, settle: Callable[[], object]
    ) -> Iterator[Cost]:
        flags = [f"--max-cpu={share}", "--force", "-o", self.trace, *target]
        command, cost = [str(word) for word in (self.options.recorder, *flags)], Cost()
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                assert process.stderr
                if not (line := process.stderr.readline()).startswith("Recording"):
                    raise SystemExit(line)
                started = time.monotonic()
                settle()
                began, cpu, size = time.monotonic(), cpu_of(process.pid), self.trace.stat().st_size
                yield cost
                seconds = time.monotonic() - began
                cost.own = (cpu_of(process.pid) - cpu) / seconds
                cost.mb_a_day = (self.trace.stat().st_size - size) / seconds * 86_400 / 1e6
                cost.memory_mib = peak_memory(process.pid) / MIB
            finally:
                process.terminate()
            log = process.communicate()[1]
        found = re.search(
            r"took ([\d.]+) s.*at most ([\d.]+) ms.*added about ([\d.]+) s", log, re.DOTALL
        )
        if not found:
            raise SystemExit(f"the recorder failed:\n{log}")
        cost.stall_ms, cost.ebpf = float(found[2]), float(found[3]) / (began + seconds - started)
        cost.total_ms = float(found[1]) * 1000
        cost.lost = ", lost events" if "warning: lost" in log else ""

    def limits(self) -> dict[str, int]:
        table = output(self.options.analyzer, "advise", self.trace, "--format=csv")
        rows = csv.DictReader(io.StringIO(table))
        return {
            row["name"]: int(row["bytes"] or 0) for row in rows if row["item"] == "workload-limit"
        }

    def start_fleet(self, stack: ExitStack) -> Path:
        """Gives the cgroup that Docker has put them all in."""
        scale, parent = self.options.scale, f"{IMAGE}-{os.getpid()}"
        subprocess.run(
            ["docker", "import", "-", IMAGE], input=bytes(10240), capture_output=True, check=True
        )
        stack.callback(output, "docker", "rmi", IMAGE)
        stack.callback(remove_cgroup, parent)
        for nth in range(CONTAINERS):
            # The largest has three times the data of the smallest.
            part = scale * (0.5 + nth / (CONTAINERS - 1)) / CONTAINERS
            files = [
                self.data(f"{kind}{nth}", mib * part)
                for kind, mib in (("mapped", 4096), ("read", 1024))
            ]
            for path in files:
                with path.open("rb") as file:
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
            name = f"{parent}-{nth}"
            stack.callback(output, "docker", "rm", "--force", name)
            run = [
                "docker",
                "run",
                "--network=none",
                f"--cgroup-parent=/{parent}",
                f"--name={name}",
            ]
            run += [f"--volume={self.folder}:{self.folder}:ro", IMAGE]
            Load(stack, *run, self.loads, "service", int(16384 * part), *files, int(50_000 * part))
        return next(
            path for path in (CGROUPS / "memory" / parent, CGROUPS / parent) if path.exists()
        )

    def fleet(self) -> None:
        def record(share: str) -> tuple[Cost, dict[str, int]]:
            with self.recording(
                share, "--cgroup", cgroup, settle=lambda: time.sleep(SETTLING_SECONDS)
            ) as cost:
                time.sleep(self.options.seconds)
            if self.options.keep:
                (self.options.keep / f"fleet-{share}.pgt").write_bytes(self.trace.read_bytes())
            return cost, self.limits()

        with ExitStack() as stack:
            cgroup = self.start_fleet(stack)
            (cost, limits), (exact_cost, exact) = record("1%"), record("none")
        report("Exact", f"{exact_cost}, {exact_cost.mb_a_day:.0f} MB a day")
        report("At 1%", str(cost), "1%, 100 MiB, 20 ms", cost.is_within() and cost.stall_ms <= 20)
        report("Its trace", f"{cost.mb_a_day:.0f} MB a day", "100", cost.mb_a_day <= 100)
        errors = sorted(limits[name] / limit - 1 for name, limit in exact.items())
        figure = f"{errors[0]:+.1%} to {errors[-1]:+.1%}, {median(errors):+.1%} in the median"
        report("Its limits against the exact ones", figure, "5%", max(map(abs, errors)) <= 0.05)

    def slowdown(self, what: str, load: Load, recorded: Load, share: str = "1%") -> None:
        """Pairs of stretches with the recorder and without. The machine's speed drifts, so each step
        is set against some arithmetic that follows it."""

        def stretch() -> tuple[float, float]:
            end, times, ratios = time.monotonic() + 2, [], []
            while time.monotonic() < end:
                times.append(load.step())
                began = time.process_time_ns()
                sum(range(200_000))
                ratios.append(times[-1] / (time.process_time_ns() - began))
            return median(times), median(ratios)

        extras, plains = [], []
        for _ in range(self.options.pairs):
            plain, ratio = stretch()
            target = "--epoch=1s", "--pid", recorded.process.pid
            with self.recording(share, *target, settle=lambda: load.steps(TRYING_SECONDS)):
                extras.append(stretch()[1] / ratio - 1)
            plains.append(plain)
        extra = median(extras)
        figure = f"{extra:+.1%}, {extra * median(plains):+.0f} ns (pairs from {min(extras):+.0%} to {max(extras):+.0%})"
        report(f"{what}, at {share}", figure, *(("2%", extra < 0.02) if share == "1%" else ()))

    def speed(self) -> None:
        path, database = self.data("read", 64), self.folder / "db"
        subprocess.run(["sqlite3", database], input=DATABASE, text=True, check=True)
        with ExitStack() as stack:
            reads, calls, execs = (
                Load(stack, self.loads, *kind) for kind in (["reads", path], ["calls"], ["execs"])
            )
            sqlite = Load(stack, "sqlite3", database, line=QUERY)
            self.slowdown("A pread loop", reads, reads)
            self.slowdown("A pread loop heard in the page cache", reads, reads, "15%")
            self.slowdown("SQLite through pread", sqlite, sqlite)
            self.slowdown("A storm of exec", execs, execs)
            self.slowdown("A bystander's getppid", calls, execs)
            self.slowdown("A bystander's pread", reads, execs)

    def extremes(self) -> None:
        for number in range(200_000):
            path = self.folder / "files" / str(number // 1000) / str(number)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(b"x")
        cases: dict[str, tuple[list[object], float]] = {
            "60,000 mappings, to their exit": (["mappings", 60_000], 1),
            "200,000 files, 5,000 a second": (["files", self.folder / "files", 200_000], 1),
            "A storm of exec": (["execs"], 0),
            "A nearly idle heap of 8 GiB": (["sleeper", int(8192 * self.options.scale)], -1),
        }
        for what, (kind, pause) in cases.items():
            with ExitStack() as stack:
                load = Load(stack, self.loads, *kind)

                def work(seconds: float, load: Load = load, pause: float = pause) -> None:
                    end = time.monotonic() + seconds
                    while time.monotonic() < end:
                        if pause >= 0:
                            load.step()
                        time.sleep(abs(pause))

                with self.recording(
                    "1%", "--pid", load.process.pid, settle=lambda: work(SETTLING_SECONDS)
                ) as cost:
                    work(self.options.seconds / 2)
            report(what, str(cost), "1%, 100 MiB", cost.is_within())

    def model(self) -> None:
        """Under a budget only mapped files cost by their size. Draws a line through two sizes, checks
        it at a third, and goes on to machines of which a fifth is mapped."""

        def measure(gib: float) -> list[float]:
            with (self.folder / "sparse").open("wb") as file:
                file.truncate(int(gib * 1024) * MIB)
            with ExitStack() as stack:
                files = self.folder / "sparse", self.data("read", 1)
                pid = Load(stack, self.loads, "service", 1, *files, 20_000).process.pid
                # Its only sample is the last, which has a look.
                with self.recording("1%", "--pid", pid, settle=int) as cost:
                    time.sleep(3)
            return [cost.total_ms, cost.stall_ms, cost.memory_mib]

        def worded(figures: list[float]) -> str:
            return "{:,.0f} ms a look, stall {:,.0f} ms, {:,.0f} MiB".format(*figures)

        small, middle, large = (gib * self.options.scale for gib in (4, 8, 16))
        first, second = measure(small), measure(middle)

        def line(gib: float) -> list[float]:
            pairs = zip(first, second, strict=True)
            return [a + (b - a) * (gib - small) / (middle - small) for a, b in pairs]

        report(f"{small:g} GiB mapped", worded(first))
        report(f"{middle:g} GiB mapped", worded(second))
        report(f"{large:g} GiB mapped", worded(measure(large)), worded(line(large)))
        for gib in 256, 2048:
            report(f"A machine of {gib} GiB", "", worded(line(gib / 5)))


def remove_cgroup(name: str) -> None:
    """Docker leaves the parent that it made, in each hierarchy."""
    for folder in [*CGROUPS.glob(name), *CGROUPS.glob(f"*/{name}")]:
        if folder.exists():
            folder.rmdir()


def peak_memory(pid: int) -> int:
    """With its eBPF maps, but for the ring, which is mapped and so in the resident size already."""

    def numbers(key: str, file: Path) -> list[int]:
        try:
            text = file.read_text()
        except FileNotFoundError:  # It has just been closed, and so was no map.
            return []
        return [int(n) for n in re.findall(rf"^{key}:\s+(\d+)", text, re.MULTILINE)]

    maps = (
        info for info in Path(f"/proc/{pid}/fdinfo").iterdir() if numbers("map_type", info) != [27]
    )
    return numbers("VmHWM", Path(f"/proc/{pid}/status"))[0] * 1024 + sum(
        sum(numbers("memlock", info)) for info in maps
    )


def main() -> None:
    parts = {
        part.__name__: part for part in (Bench.fleet, Bench.speed, Bench.extremes, Bench.model)
    }
    release = HERE.parent.parent / "target/release"
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--recorder", type=Path, default=release / "pagetrail-record")
    parser.add_argument("--analyzer", type=Path, default=release / "pagetrail")
    parser.add_argument("--scale", type=float, default=1, help="of the memory and the reads")
    parser.add_argument("--seconds", type=int, default=320, help="of each recording")
    parser.add_argument("--pairs", type=int, default=9, help="for each slowdown")
    parser.add_argument("--keep", type=Path, help="a folder for the fleet's traces")
    options = parser.parse_args()
    print("| What | Measured | Target | |\n| --- | --- | --- | --- |", flush=True)
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        bench = Bench(options, Path(folder), compile_loads(Path(folder)))
        for part in options.parts:
            parts[part](bench)


if __name__ == "__main__":
    main()
