#!/usr/bin/env python3
"""Measures the analyzer against its targets, and prints the tables of docs/evidence/speed.md.

Parts: peer, peer-sweep, parquet, words, forecast, scale, growth, sampling, day. Most write up to
1 GB of traces to TMPDIR. The `peer` parts need `pip install libcachesim`.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
EIGHT_POLICIES = ["lru", "fifo", "clock:load=clear", "arc", "lirs", "s3-fifo", "sieve", "min"]
EIGHT_SIZES = [25_000, 50_000, 75_000, 100_000, 150_000, 200_000, 300_000, 400_000]
ZIPF_REFERENCES = 20_000_000
SERVER_PAGES, SERVER_EPOCHS = 4 * 1024 * 1024, 720
# Ten times, and what outgrowing the processor's caches adds.
MOST_GROWTH = 30


@dataclass
class Run:
    output: str
    cpu: float
    wall: float
    peak_mib: float

    def rows(self) -> Any:
        return json.loads(self.output)


def run(*command: object) -> Run:
    start = time.monotonic()
    with tempfile.TemporaryFile("w+") as out, tempfile.TemporaryFile("w+") as err:
        child = subprocess.Popen([str(word) for word in command], stdout=out, stderr=err)
        _, status, usage = os.wait4(child.pid, 0)
        out.seek(0)
        err.seek(0)
        if status != 0:
            sys.exit(f"{command} failed: {err.read()}")
        wall = time.monotonic() - start
        return Run(out.read(), usage.ru_utime + usage.ru_stime, wall, usage.ru_maxrss / 1024)


def listed(items: Iterable[object]) -> str:
    return ",".join(map(str, items))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(*titles: str) -> None:
    print()
    row(*titles)
    row(*["---"] * len(titles))


@dataclass
class Bench:
    program: Path
    folder: Path
    recorded: Path

    def replay(self, trace: Path, policies: str, frames: Iterable[int], *flags: str) -> Run:
        choice = ["--policy", policies, "--frames", listed(frames), "--format", "json"]
        return run(self.program, "replay", trace, *choice, *flags)

    def seconds(self, trace: Path, policy: str, sizes: list[int], least: float = 0.5) -> float:
        """The cost of replays alone: the slope of CPU time against their number in a process."""
        once, count = self.replay(trace, policy, sizes, "--jobs", "1").cpu, 2
        while (cpu := self.replay(trace, policy, sizes * count, "--jobs", "1").cpu) < once + least:
            count *= 3
        return (cpu - once) / (count - 1)

    def policies(self) -> list[str]:
        kinds = run(self.program, "policies", "--format", "json").rows()
        return list(dict.fromkeys(kind["policy"] for kind in kinds))

    def generated(self, name: str, *arguments: object) -> Path:
        path = self.folder / name
        if not path.exists():
            run(self.program, "generate", *arguments, "-o", path)
        return path

    def zipf(self) -> Path:
        size = ["--pages", 1_000_000, "--references", ZIPF_REFERENCES]
        return self.generated("zipf.oracleGeneral", "zipf", "--scatter", *size)

    def server(self, pages: int = SERVER_PAGES, epochs: int = SERVER_EPOCHS) -> Path:
        size = ["--pages", pages, "--epochs", epochs]
        return self.generated(f"server-{pages}-{epochs}.pgt", "server", *size)

    def peer(self, policy: str, frames: int) -> tuple[int, float]:
        script = Path(__file__).with_name("peer.py")
        ratio, cpu = run(sys.executable, script, self.zipf(), policy, frames).output.split()[-2:]
        return round(float(ratio) * ZIPF_REFERENCES), float(cpu)


def peer(bench: Bench) -> None:
    """libCacheSim has one thread, so its CPU time stands for its wall time."""
    ours = ("pagetrail, CPU s", "Wall s", "Times faster, CPU", "Wall")
    heading("Policy", "libCacheSim, s", *ours, "Same misses")
    for policy in EIGHT_POLICIES:
        runs = [bench.replay(bench.zipf(), policy, [100_000]) for _ in range(2)]
        misses, theirs = bench.peer(policy, 100_000)
        runs += [bench.replay(bench.zipf(), policy, [100_000]) for _ in range(2)]
        times = median(one.cpu for one in runs), median(one.wall for one in runs)
        differ = runs[0].rows()[0]["misses"] - misses
        figures = [f"{time:.2f}" for time in times] + [f"{theirs / time:.1f}" for time in times]
        row(policy, f"{theirs:.1f}", *figures, "yes" if differ == 0 else f"{differ:+,}")


def parquet(bench: Bench) -> None:
    trace = bench.server(pages=65_536, epochs=260)
    references = run(bench.program, "info", trace, "--format", "json").rows()[0]["references"]
    heading(f"Writing {references:,} rows", "Wall s", "CPU s", "MB")
    for path in bench.folder / "rows.csv", bench.folder / "rows.parquet":
        runs = [run(bench.program, "convert", trace, path, "--force") for _ in range(3)]
        times = median(one.wall for one in runs), median(one.cpu for one in runs)
        row(path.suffix, *(f"{time:.2f}" for time in times), f"{path.stat().st_size / 1e6:.1f}")


def peer_sweep(bench: Bench) -> None:
    ours = bench.replay(bench.zipf(), listed(EIGHT_POLICIES), EIGHT_SIZES)
    theirs = sum(bench.peer(policy, size)[1] for policy in EIGHT_POLICIES for size in EIGHT_SIZES)
    heading("libCacheSim, CPU s", "pagetrail, CPU s", "pagetrail, wall s", "Times faster, CPU")
    row(f"{theirs:.0f}", f"{ours.cpu:.1f}", f"{ours.wall:.1f}", f"{theirs / ours.cpu:.1f}")


def words(bench: Bench) -> None:
    trace = bench.recorded
    curve = run(bench.program, "locality", trace, "--points", 400, "--format", "json").rows()
    references = bench.replay(trace, "lru", [1]).rows()[0]["references"]
    point = min(curve, key=lambda point: abs(point["lru_misses"] / references - 0.05))
    frames, hit = point["frames"], 1 - point["lru_misses"] / references
    print(f"\n{trace.name}: {references:,} references, {frames:,} frames, lru hits {hit:.1%}")

    heading("Policy", "Million references per CPU second", "Time, with lru's as 1")
    lru = bench.seconds(trace, "lru", [frames])
    for policy in bench.policies():
        cpu = lru if policy == "lru" else bench.seconds(trace, policy, [frames])
        row(policy, f"{references / cpu / 1e6:,.0f}", f"{cpu / lru:.1f}")


def forecast(bench: Bench) -> None:
    """Sweeps each held-out sample, once as a user would and then often enough to hide the loading."""
    names = (ROOT / "samples/natural/halves.txt").read_text().split("\nheld-out")[1].split()
    whole, alone = {"lru": 0.0, "forecast": 0.0}, {"lru": 0.0, "forecast": 0.0}
    for trace in (ROOT / f"samples/natural/{name}.pgt" for name in names):
        sweep = run(bench.program, "replay", trace, "--policy=lru", "--points=8", "--format=json")
        sizes = [point["frames"] for point in sweep.rows()]
        for policy, times in ("lru", 11), ("forecast", 2):
            once = bench.replay(trace, policy, sizes, "--jobs", "1").cpu
            often = bench.replay(trace, policy, sizes * times, "--jobs", "1").cpu
            whole[policy] += once
            alone[policy] += (often - once) / (times - 1)
    heading("CPU s", "lru", "forecast", "Times slower")
    for title, cpu in ("Whole command", whole), ("Replay alone", alone):
        slower = cpu["forecast"] / cpu["lru"]
        row(title, f"{cpu['lru']:.2f}", f"{cpu['forecast']:.2f}", f"{slower:.1f}")


def scale(bench: Bench) -> None:
    traces = [bench.server(), bench.server(epochs=72), bench.server(pages=SERVER_PAGES // 10)]
    report = ["report", "--force", "-o", str(bench.folder / "report.html")]
    replay = ["replay", "--policy", "lru,clock", "--memory", "60%"]
    heading("Verb", "Wall s", "CPU s", "Peak MiB", "CPU, 10x epochs", "CPU, 10x pages")
    for verb in (["info"], ["classify"], ["advise"], report, replay):
        whole, *tenths = (run(bench.program, *verb, trace, "--jobs", 2) for trace in traces)
        growth = (f"{whole.cpu / tenth.cpu:.1f}x" for tenth in tenths)
        row(verb[0], f"{whole.wall:.1f}", f"{whole.cpu:.1f}", f"{whole.peak_mib:.0f}", *growth)


def growth(bench: Bench) -> None:
    """Ten times the pages, references and frames take a quadratic policy 100 times as long."""

    def trace(shape: str, pages: int) -> Path:
        name, size = f"{shape}-{pages}.pgt", ["--pages", pages]
        if shape == "server":
            return bench.server(pages, epochs=24)
        if shape != "all":
            return bench.generated(name, shape, *size, "--references", 4 * pages, "--writes", 0.3)
        path = (bench.folder / name).with_suffix(".csv")
        rows = "".join(f"{epoch},a,0,{pages * 4096}\n" for epoch in range(12))
        path.write_text(f"epoch,name,offset,bytes\n{rows}")
        return path

    def seconds(policy: str, shape: str, pages: int) -> float:
        return bench.seconds(trace(shape, pages), policy, [pages // 8, pages // 2], least=0.15)

    shapes, slow = ["all", "server", "zipf", "loop"], []
    heading("CPU, 10x pages", *shapes)
    for policy in bench.policies():
        times = [seconds(policy, it, 50_000) / seconds(policy, it, 5_000) for it in shapes]
        row(policy, *(f"{ratio:.0f}x" for ratio in times))
        slow += [policy] * (max(times) > MOST_GROWTH)
    if slow:
        sys.exit(f"over {MOST_GROWTH} times as slow at 10 times the size: {listed(slow)}")


def sampling(bench: Bench) -> None:
    trace, policies = bench.server(), "lru,clock,linux-lru"
    sizes = [SERVER_PAGES * percent // 100 for percent in (40, 55, 70)]
    exact = bench.replay(trace, policies, sizes).rows()
    sampled = bench.replay(trace, policies, sizes, "--sample", "23").rows()
    worst = max(abs(a["hit_rate"] - b["hit_rate"]) for a, b in zip(exact, sampled, strict=True))

    def advised(*flags: str) -> float:
        return float(
            run(bench.program, "advise", trace, "--format", "json", *flags).rows()["need"]["bytes"]
        )

    heading("Largest error in miss ratio, points", "Error in the advised size")
    row(f"{worst * 100:.2f}", f"{advised() / advised('--exact') - 1:+.2%}")


def day(bench: Bench) -> None:
    """Needs `cargo build --release --example long_service`, and 1 GB of TMPDIR."""
    writer = bench.program.parent / "examples/long_service"
    heading("GiB", "Hours", "Trace, MB", "Wall s", "CPU s", "Peak MiB", "Need, GiB")
    for gib, hours in (100, 24), (2048, 1):
        trace = bench.folder / f"service-{gib}-{hours}.pgt"
        if not trace.exists():
            run(writer, gib, hours, trace)
        done = run(bench.program, "advise", trace, "--format", "json")
        figures = trace.stat().st_size / 1e6, done.wall, done.cpu, done.peak_mib
        need = done.rows()["need"]["bytes"] / 2**30
        row(gib, hours, *(f"{figure:.0f}" for figure in figures), f"{need:.2f}")


PARTS: dict[str, Callable[[Bench], None]] = {
    part.__name__.replace("_", "-"): part
    for part in (peer, peer_sweep, parquet, words, forecast, scale, growth, sampling, day)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument("--program", type=Path, default=ROOT / "target/release/pagetrail")
    parser.add_argument("--recorded", type=Path, default=ROOT / "samples/phases.pgt")
    parser.add_argument("--keep", type=Path, help="a folder for the traces, to use them again")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(arguments.program, arguments.keep or Path(scratch), arguments.recorded)
        for part in arguments.parts:
            PARTS[part](bench)


if __name__ == "__main__":
    main()
