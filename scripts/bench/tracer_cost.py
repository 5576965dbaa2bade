"""The measurements behind scripts/bench/tracer. Epochs are ended by SIGUSR1 unless said."""

import json
import mmap
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median
from typing import Self

import read_pgt

MIB, GIB, TIB = 1 << 20, 1 << 30, 1 << 40
MAP_NORESERVE = 0x4000
ROUNDS = 9
PAIRS = int(os.environ.get("PAIRS", "9"))
SOURCE = os.environ.get("SOURCE", "pte")
SIZES = [int(mib) * MIB for mib in os.environ.get("SIZES", "1024 4096 10240").split()]

DATABASE = """
create table t(id integer primary key, k integer, pad blob);
with recursive n(i) as (select 1 union all select i + 1 from n where i < 1000000)
  insert into t select i, i * 7919 % 1000003, zeroblob(150) from n;
create index by_k on t(k);
"""
QUERIES = """
pragma cache_size = -65536;
with recursive n(i) as (select 1 union all select i + 1 from n where i < 3000000)
  select sum(length((select pad from t where k = i * 104729 % 1000003))) from n;
"""


def report(what: str, figure: str, target: str, is_met: bool | None) -> None:
    verdict = {True: "met", False: "MISSED", None: ""}[is_met]
    print(f"| {what} | {figure} | {target} | {verdict} |", flush=True)


class Load:
    """A forked process that runs a step of its work each time it is asked."""

    def __init__(self, work: Callable[[], Iterator[None]]) -> None:
        (orders, self.order), (self.answers, answer) = os.pipe(), os.pipe()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                os.setpgid(0, 0)
                os.close(self.order)
                for _ in work():
                    os.write(answer, b".")
                    if not os.read(orders, 1):
                        break
            finally:
                os.killpg(0, signal.SIGKILL)
        os.close(orders)
        os.close(answer)
        self.await_step()

    def await_step(self) -> None:
        if not os.read(self.answers, 1):
            sys.exit("the load died; is there enough memory?")

    def step(self) -> None:
        os.write(self.order, b".")
        self.await_step()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        os.killpg(self.pid, signal.SIGKILL)
        os.waitpid(self.pid, 0)


def touch_all(size: int, reserve: int = 0) -> Iterator[None]:
    """Writes to every small page at each step: the most that there can be to clear."""
    regions = [mmap.mmap(-1, n, mmap.MAP_PRIVATE | MAP_NORESERVE) for n in (size, reserve) if n]
    regions[0].madvise(mmap.MADV_NOHUGEPAGE)
    while True:
        regions[0][:: mmap.PAGESIZE] = b"x" * (size // mmap.PAGESIZE)
        yield


class Recorder:
    def __init__(self, process: subprocess.Popen[bytes], trace: Path) -> None:
        self.process, self.trace = process, trace
        self.proc = Path(f"/proc/{process.pid}")

    def cpu(self) -> float:
        # The id of a process's CPU clock, as clock_getcpuclockid makes it.
        return time.clock_gettime(~self.process.pid << 3 | 2)

    def epoch(self) -> float:
        """Ends an epoch, and gives the CPU seconds that it took to sample and write."""
        size, cpu = self.trace.stat().st_size, self.cpu()
        self.process.send_signal(signal.SIGUSR1)
        while self.trace.stat().st_size == size:
            if self.process.poll() is not None:
                sys.exit("the recorder died")
            time.sleep(0.001)
        return self.cpu() - cpu

    def memory(self, field: str) -> int:
        """A field of its status, plus its eBPF maps, which the kernel holds for it."""

        def numbers(key: str, file: Path) -> list[int]:
            return [int(n) for n in re.findall(rf"^{key}:\s+(\d+)", file.read_text(), re.MULTILINE)]

        # A ring buffer is mapped twice over, and so is in the resident size twice already.
        ring_buffer = [27]
        infos = [i for i in self.proc.glob("fdinfo/*") if numbers("map_type", i) != ring_buffer]
        maps = sum(sum(numbers("memlock", info)) for info in infos)
        return numbers(field, self.proc / "status")[0] * 1024 + maps

    def stall_ms(self) -> float:
        self.process.terminate()
        return summary_figures(self.process.communicate()[1].decode())[1]


def summary_figures(log: str) -> tuple[int, float]:
    found = re.search(r"([\d,]+) page references.*at most ([\d.]+) ms", log, re.DOTALL)
    if not found:
        sys.exit(f"the recorder failed:\n{log}")
    return int(found[1].replace(",", "")), float(found[2])


@contextmanager
def recording(load: Load, length: str = "1h") -> Iterator[Recorder]:
    trace = WORK / f"{load.pid}.pgt"
    trace.unlink(missing_ok=True)
    flags = [
        "--source",
        SOURCE,
        "--epoch",
        length,
        "--pid",
        str(load.pid),
        "-o",
        str(trace),
    ]
    with subprocess.Popen([TOOL, *flags], stderr=subprocess.PIPE) as process:
        try:
            assert process.stderr
            if not (line := process.stderr.readline()).startswith(b"Recording"):
                sys.exit(line.decode())
            recorder = Recorder(process, trace)
            recorder.epoch()
            yield recorder
        finally:
            process.kill()


def epoch_cpu(load: Load, recorder: Recorder) -> float:
    load.step()
    return recorder.epoch()


def wss_cpu(load: Load) -> float:
    """What wss and cAdvisor pay for one number."""
    start = time.process_time()
    Path(f"/proc/{load.pid}/smaps_rollup").read_text()
    Path(f"/proc/{load.pid}/clear_refs").write_text("1")
    return time.process_time() - start


def baseline_cpu(load: Load) -> float:
    load.step()
    return wss_cpu(load)


def report_cpu(what: str, rounds: list[tuple[float, float]], most: float) -> float:
    """Each round has the baseline's seconds and ours."""
    base, ours = (median(times) * 1000 for times in zip(*rounds, strict=True))
    figure = f"{ours:.0f} ms, {ours / base:.2f} times the baseline's {base:.0f} ms"
    report(what, figure, f"at most {most} times", ours <= most * base)
    return float(ours)


def epoch() -> None:
    per_byte = []
    for size in SIZES:
        name = f"{size / GIB:g} GiB"
        with Load(lambda: touch_all(size)) as load, recording(load) as recorder:  # noqa: B023
            rounds = [(baseline_cpu(load), epoch_cpu(load, recorder)) for _ in range(ROUNDS)]
            asleep = [(wss_cpu(load), recorder.epoch()) for _ in range(ROUNDS)]
            memory, stall = recorder.memory("VmHWM"), recorder.stall_ms()
        per_byte.append(report_cpu(f"CPU per sample, {name}", rounds, 1) / size)
        report_cpu(f"CPU per sample, {name} asleep", asleep, 0.25)
        most = 32 * MIB + 0.002 * size
        figure, target = f"{memory / MIB:.1f} MiB", f"under {most / MIB:.1f} MiB"
        report(f"Peak memory, {name}", figure, target, memory < most)
        report(f"Longest stall, {name}", f"{stall} ms", "", None)
    growth = per_byte[-1] / per_byte[0]
    report(
        "CPU per GiB, largest against smallest", f"{growth:.2f} times", "under 1.2", growth < 1.2
    )


def within() -> None:
    """Whole epochs of 5 s, with all that the recorder does between samples."""
    for size in SIZES[:2]:
        with Load(lambda: touch_all(size)) as load:  # noqa: B023
            base = median(baseline_cpu(load) for _ in range(ROUNDS))
            with recording(load, "5s") as recorder:
                start, cpu = time.monotonic(), recorder.cpu()
                for second in range(1, 21):
                    load.step()
                    time.sleep(max(0, start + second - time.monotonic()))
                ours = (recorder.cpu() - cpu) / (time.monotonic() - start) * 5
        report_cpu(f"CPU per 5 s epoch with its looks, {size / GIB:g} GiB", [(base, ours)], 1)


def reservation() -> None:
    with ExitStack() as stack:
        works = (lambda: touch_all(GIB), lambda: touch_all(GIB, reserve=TIB))
        loads = [stack.enter_context(Load(work)) for work in works]
        plain, sparse = [(load, stack.enter_context(recording(load))) for load in loads]
        extra = median(epoch_cpu(*sparse) / epoch_cpu(*plain) for _ in range(3 * ROUNDS)) - 1
    report("CPU added by an untouched 1 TiB", f"{extra:+.1%}", "under 10%", extra < 0.1)


def processes() -> None:
    def family() -> Iterator[None]:
        (orders, order), (answers, answer) = os.pipe(), os.pipe()
        for _ in range(500):
            if os.fork() == 0:
                for _ in touch_all(4 * MIB):
                    os.write(answer, b".")
                    os.read(orders, 1)
        while True:
            for _ in range(500):
                os.read(answers, 1)
            yield
            os.write(order, b"." * 500)

    with Load(family) as load, recording(load) as recorder:
        times = []
        for _ in range(5):
            load.step()
            start = time.monotonic()
            recorder.epoch()
            times.append(time.monotonic() - start)
    report(
        "Slowest sample of 500 processes",
        f"{max(times):.2f} s",
        "under 5 s",
        max(times) < 5,
    )


def churn() -> None:
    def spawner() -> Iterator[None]:
        while True:
            with tempfile.NamedTemporaryFile(dir=WORK) as file:
                subprocess.run(["cat", "/etc/passwd"], stdout=file, check=True)
            yield

    sizes = []
    with Load(spawner) as load, recording(load) as recorder:
        for count in (1000, 9000):
            for _ in range(count):
                epoch_cpu(load, recorder)
            sizes.append(recorder.memory("VmRSS") / MIB)
    what = "Memory after 1,000 and 10,000 epochs, each with a new process and file"
    figure = f"{sizes[0]:.1f} and {sizes[1]:.1f} MiB"
    report(what, figure, "flat (within 1 MiB)", sizes[1] - sizes[0] < 1)


def workload_cpu(script: str, prefix: list[str]) -> tuple[float, str]:
    """The workload's own CPU seconds, which include the faults and eBPF run on its behalf."""
    command = [*prefix, "bash", "-ec", f"{{ {script}; }} >/dev/null; times"]
    done = subprocess.run(command, cwd=WORK, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr)
    times = re.findall(r"(\d+)m([\d.]+)s", done.stdout)
    return sum(int(minutes) * 60 + float(seconds) for minutes, seconds in times), done.stderr


def slowdown(name: str, script: str) -> None:
    tool = [TOOL, "--source", SOURCE, "--force", "--"]
    extras, stalls = [], []
    for pair in range(PAIRS):
        order = [tool, []] if pair % 2 else [[], tool]
        runs = {bool(prefix): workload_cpu(script, prefix) for prefix in order}
        extras.append(runs[True][0] / runs[False][0] - 1)
        if "Recorded 1 epoch " in runs[True][1]:
            sys.exit(f"{name} ended within one epoch, so it paid for no sample; make it longer")
        references, stall = summary_figures(runs[True][1])
        stalls.append(stall)
    figure = f"{median(extras):+.1%} (pairs from {min(extras):+.1%} to {max(extras):+.1%})"
    report(f"Slowdown of {name}, 5 s epochs", figure, "under 2%", median(extras) < 0.02)
    report(f"Longest stall of {name}", f"{max(stalls)} ms", "", None)
    size = (WORK / "trace.pgt").stat().st_size / references
    report(f"Trace of {name}", f"{size:.3f} bytes a reference", "under 0.1", size < 0.1)
    added = added_by_evidence(WORK / "trace.pgt")
    report("Of that, evidence within epochs adds", f"{added:.1%}", "at most 10%", added <= 0.1)


def added_by_evidence(trace: Path) -> float:
    """Compresses each epoch's record with and without its tags 20 to 23, which come last."""

    def stored(record: bytes) -> int:
        return len(subprocess.check_output(["zstd", "-6c"], input=record))

    evidence = 0
    for kind, record in read_pgt.records(trace.read_bytes()):
        at = 0
        while kind == 2 and at < len(record):
            key, end = read_pgt.varint(record, at)
            value, end = read_pgt.varint(record, end)
            if key >> 1 >= 20:
                evidence += stored(record) - stored(record[:at])
                break
            at = end + (value if key & 1 else 0)
    return evidence / (trace.stat().st_size - evidence)


def host_triple() -> str:
    return subprocess.check_output(["rustc", "--print", "host-tuple"], text=True).strip()


def workloads() -> None:
    query = [
        "cargo",
        "metadata",
        "--format-version",
        "1",
        "--filter-platform",
        host_triple(),
    ]
    packages = json.loads(subprocess.check_output(query))["packages"]
    zstd = next(Path(p["manifest_path"]).parent for p in packages if p["name"] == "zstd-sys")
    (WORK / "zstd").symlink_to(zstd / "zstd/lib")
    sources = "zstd/common/*.c zstd/decompress/*.c zstd/dictBuilder/*.c"
    slowdown("compiling zstd", f"for level in 1 2 s; do cc -O$level -c {sources}; done")
    subprocess.run(["sqlite3", WORK / "db"], input=DATABASE, text=True, check=True)
    (WORK / "queries").write_text(QUERIES)
    slowdown("SQLite look-ups by pread", "sqlite3 db <queries")
    slowdown("SQLite look-ups by mmap", "sqlite3 -mmap 1000000000 db <queries")


def calls() -> None:
    count, path = 20_000, WORK / "read"
    path.write_bytes(bytes(64 * MIB))

    def reader() -> Iterator[None]:
        with path.open("rb") as file:
            fd, offsets = file.fileno(), [n * 7919 * 4096 % (64 * MIB) for n in range(count)]
            while True:
                for offset in offsets:
                    os.pread(fd, 4096, offset)
                yield

    def idler() -> Iterator[None]:
        while True:
            for _ in range(count):
                os.getppid()
            yield

    def fastest(load: Load) -> float:
        return min(timeit.repeat(load.step, number=1, repeat=3 * ROUNDS)) / count * 1e9

    with Load(reader) as traced, Load(reader) as other, Load(idler) as empty:
        loads = {"a traced pread": traced, "a bystander's pread": other}
        loads["a bystander's getppid"] = empty
        extras = []
        for _ in range(PAIRS):
            plain = [fastest(load) for load in loads.values()]
            with recording(traced):
                during = [fastest(load) for load in loads.values()]
            extras.append([after - before for before, after in zip(plain, during, strict=True)])
    for what, times in zip(loads, zip(*extras, strict=True), strict=True):
        is_met = median(times) <= 400 if what == "a traced pread" else None
        target = "" if is_met is None else "at most 400 ns"
        spread = f"pairs from {min(times):.0f} to {max(times):.0f}"
        report(f"Time added to {what}", f"{median(times):.0f} ns ({spread})", target, is_met)


def binary() -> None:
    linkage = subprocess.run(["ldd", TOOL], capture_output=True, text=True, check=False)
    if "=>" in linkage.stdout:
        sys.exit(f"{TOOL} is not static:\n{linkage.stdout}")
    size = Path(TOOL).stat().st_size / 1e6
    report("Static binary", f"{size:.1f} MB", "under 8 MB", size < 8)


if __name__ == "__main__":
    TOOL = os.path.abspath(sys.argv[1])
    every = (epoch, within, reservation, processes, churn, workloads, calls, binary)
    parts = {part.__name__: part for part in every}
    if unknown := set(sys.argv[2:]) - set(parts):
        sys.exit(f"there is no part '{unknown.pop()}'; choose from {', '.join(parts)}")
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        WORK = Path(folder)
        print("| What | Measured | Target | |\n| --- | --- | --- | --- |", flush=True)
        for part in sys.argv[2:] or parts:
            parts[part]()
