#!/usr/bin/env python3
"""Measures the error of `pagetrail advise --limit` below and around one epoch's pages.

Records patterns.c on this machine, as root and at default settings. The truth is a replay of its
exact order, or with --kernel the refaults that the kernel of a guest counts under the same limits.
Prints Markdown, and exits with 1 if a prediction is more than 25% off.
"""

import argparse
import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
PAGE = 4096
MIB = 1 << 20
WAYS = ["read", "mapped", "anonymous"]
PATTERNS = ["skewed", "uniform", "looping", "phased"]
QUICK_CASES = ["read-skewed", "mapped-uniform"]
# The sizes, as shares of the largest epoch's pages.
SHARES = [0.25, 0.4, 0.5, 0.75, 0.9, 1.0, 1.1]
QUICK_SHARES = [0.25, 0.5]
KERNEL_SHARES = [0.5, 0.75]
# References to each page in a second: 100,000 a second over 256 MiB.
PACE = 1.5
# About what the program and the kernel take of a limit.
BESIDE = 512 << 10
TARGET = 0.25
# Under this share of the references, a count is too small for its relative error to mean much.
NEGLIGIBLE = 0.002
RECORDINGS_AT_ONCE = 4


@dataclass(frozen=True)
class Case:
    way: str
    pattern: str
    options: argparse.Namespace

    @property
    def name(self) -> str:
        return f"{self.way}-{self.pattern}"

    @property
    def rate(self) -> int:
        return int(self.options.mib * MIB / PAGE * self.options.pace)

    @property
    def references(self) -> int:
        return int(self.rate * self.options.seconds)

    def path(self, suffix: str) -> Path:
        return Path(self.options.work) / f"{self.name}.{suffix}"

    def command(self, way: str, rate: int) -> list[str]:
        program, data = f"{self.options.work}/patterns", str(self.path("data"))
        return [program, way, self.pattern, data, str(self.references), str(rate)]


@dataclass
class Point:
    case: Case
    share: float
    frames: int
    limit: int
    refaults: int
    basis: str
    truth: int = 0

    @property
    def error(self) -> float | None:
        if max(self.truth, self.refaults) < self.case.references * NEGLIGIBLE:
            return None
        return self.refaults / max(self.truth, 1) - 1


def pagetrail(case: Case, *arguments: object) -> str:
    command = [f"{case.options.bin}/pagetrail", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(f"{' '.join(command)} failed:\n{done.stderr}")
    return done.stdout


def record(case: Case) -> None:
    if not case.path("pgt").exists():
        case.path("data").write_bytes(bytes(case.options.mib * MIB))
        pagetrail(case, "record", "-o", case.path("pgt"), "--", *case.command(case.way, case.rate))


def largest_epoch(case: Case) -> int:
    """Of the pages that the pattern uses, so without the program's own."""
    rows = pagetrail(case, "dump", case.path("pgt"), "--format=csv").splitlines()
    counts: dict[tuple[str, str], int] = {}
    for row in csv.reader(rows[1:]):
        counts[row[0], row[1]] = counts.get((row[0], row[1]), 0) + 1
    return max(counts.values())


def predict(case: Case, shares: list[float]) -> Iterator[Point]:
    pages = largest_epoch(case)
    limits = ",".join(str(int(pages * share) * PAGE + BESIDE) for share in shares)
    flags = ["--format=json", f"--limit={limits}"]
    flags.append("--swap" if case.way == "anonymous" else "--no-swap")
    advice = json.loads(pagetrail(case, "advise", case.path("pgt"), *flags))
    need = advice["need"]
    beside = need["unevictable_bytes"] + need["dirty_bytes"] + need["limit"]["kernel_bytes"]
    for share, it in zip(shares, advice["predictions"], strict=True):
        frames = (it["limit_bytes"] - beside) // PAGE
        basis = "estimated" if it["is_estimated"] else "replayed"
        basis = basis if it["is_resolved"] else "unresolved"
        yield Point(case, share, frames, it["limit_bytes"], it["refaults"], basis)


def replay_exactly(case: Case, points: list[Point]) -> None:
    with case.path("txt").open("w") as order:
        subprocess.run(case.command("list", 0), stdout=order, check=True)
    files = "read" if case.way == "read" else "mapped"
    flags = [f"--policy={case.options.policy}:files={files}", "--format=csv"]
    flags.append("--frames=" + ",".join(str(point.frames) for point in points))
    rows = csv.DictReader(pagetrail(case, "replay", case.path("txt"), *flags).splitlines())
    refaults = {int(row["frames"]): int(row["refaults"]) for row in rows}
    for point in points:
        point.truth = refaults[point.frames]
    case.path("txt").unlink()


def count_in_guest(options: argparse.Namespace, points: list[Point]) -> None:
    jobs = [[point.limit, *point.case.command(point.case.way, 0)] for point in points]
    command = [str(HERE.parent / "guest/run"), "--swap", "256M", "--timeout", "7200"]
    command += ["--mglru", "on" if options.policy == "mglru" else "off", options.kernel, "--"]
    command += ["/usr/bin/python3", __file__, "--in-guest", json.dumps(jobs)]
    counts = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout
    for point, count in zip(points, counts.split(), strict=True):
        point.truth = int(count)


def run_under_limits(jobs: list[list[Any]]) -> None:
    """The guest's half: prints the refaults of each job, which is a limit and a command."""
    Path("/sys/block/vda/queue/read_ahead_kb").write_text("128")
    for nth, (limit, program, way, pattern, data, *pace) in enumerate(jobs):
        # The host's files are on 9p, whose cache is not that of a disk.
        subprocess.run(["cp", program, "/mnt/tmpfs/patterns"], check=True)
        Path("/mnt/ext4/data").write_bytes(bytes(Path(data).stat().st_size))
        with Path("/mnt/ext4/data").open() as file:
            os.fsync(file)
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        cgroup = Path(f"/sys/fs/cgroup/job{nth}")
        cgroup.mkdir()
        (cgroup / "memory.max").write_text(str(limit))
        (cgroup / "memory.swap.max").write_text("max" if way == "anonymous" else "0")
        join = ["sh", "-c", f'echo 0 >{cgroup}/cgroup.procs; exec "$@"', "-"]
        subprocess.run(
            [*join, "/mnt/tmpfs/patterns", way, pattern, "/mnt/ext4/data", *pace], check=True
        )
        # The kernel gathers a cgroup's counters every two seconds.
        time.sleep(2)
        stat = map(str.split, (cgroup / "memory.stat").read_text().splitlines())
        counts = (int(value) for key, value in stat if key.startswith("workingset_refault"))
        print(sum(counts), flush=True)


def print_errors(points: list[Point], shares: list[float]) -> None:
    def cell(point: Point) -> str:
        error = "none" if point.error is None else f"{point.error:+.0%}"
        return error if point.basis == "estimated" else f"{error} ({point.basis})"

    rows = [["Case", *(f"{share:.0%}" for share in shares)], ["---"] * (len(shares) + 1)]
    for name in dict.fromkeys(point.case.name for point in points):
        rows.append([name, *(cell(point) for point in points if point.case.name == name)])
    print(*("| " + " | ".join(row) + " |" for row in rows), "", sep="\n")
    for basis in ("estimated", "replayed", "unresolved"):
        errors = [abs(it.error) for it in points if it.basis == basis and it.error is not None]
        if errors:
            within = sum(error <= TARGET for error in errors)
            print(
                f"{basis}: {within} of {len(errors)} within {TARGET:.0%}; "
                f"median error {statistics.median(errors):.0%}, worst {max(errors):.0%}"
            )


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="such as read-skewed or mapped-ahead-uniform")
    parser.add_argument("--bin", default="target/release", help="the folder with both programs")
    parser.add_argument("--work", help="a folder on a disk, whose recordings are used again")
    parser.add_argument("--quick", action="store_true", help="two cases of 20 s, at two sizes")
    parser.add_argument("--mib", type=int, default=64, help="the memory that a pattern ranges over")
    parser.add_argument("--seconds", type=int, default=60, help="the length of a recording")
    parser.add_argument("--pace", type=float, default=PACE, help="references a second to each page")
    parser.add_argument("--shares", type=json.loads, help="sizes against an epoch's, like [0.5,2]")
    parser.add_argument("--policy", default="linux-lru", choices=["linux-lru", "mglru"])
    parser.add_argument("--kernel", help="take the truth from this guest, such as debian-6.12")
    parser.add_argument("--in-guest", type=json.loads, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.quick:
        options.seconds = 20
    return options


def measure(options: argparse.Namespace) -> bool:
    everything = [f"{way}-{pattern}" for way in WAYS for pattern in PATTERNS]
    names = options.cases or (QUICK_CASES if options.quick else everything)
    cases = [Case(way, pattern, options) for way, pattern in (it.rsplit("-", 1) for it in names)]
    shares = KERNEL_SHARES if options.kernel else QUICK_SHARES if options.quick else SHARES
    shares = options.shares or shares
    compiler = [
        "cc",
        "-O2",
        "-static",
        "-o",
        f"{options.work}/patterns",
        f"{HERE}/patterns.c",
        "-lm",
    ]
    subprocess.run(compiler, check=True)
    with ThreadPoolExecutor(RECORDINGS_AT_ONCE) as pool:
        list(pool.map(record, cases))
    points = {case.name: list(predict(case, shares)) for case in cases}
    all_points = [point for own in points.values() for point in own]
    if options.kernel:
        count_in_guest(options, all_points)
    else:
        for case in cases:
            replay_exactly(case, points[case.name])
    for it in all_points:
        print(f"{it.case.name}, {it.frames} frames: {it.refaults} for {it.truth}", file=sys.stderr)
    print_errors(all_points, shares)
    return all(abs(it.error or 0) <= TARGET and it.basis != "unresolved" for it in all_points)


def main() -> None:
    options = parse()
    if options.in_guest:
        return run_under_limits(options.in_guest)
    # /tmp may be a tmpfs, whose files are not page cache.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch:
        options.work = Path(options.work or scratch).resolve()
        options.work.mkdir(exist_ok=True)
        sys.exit(0 if measure(options) else 1)


if __name__ == "__main__":
    main()
