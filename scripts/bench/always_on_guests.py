#!/usr/bin/env python3
"""Measures what only a guest can show of `record --max-cpu 1%`. There an instruction takes 1 ns.

`reclaim` counts the pages that a mapped service under a limit reads, recorded and not. `idle` is the
cost of that source. Each exits with 1 if it misses its target. See docs/evidence/max-cpu.md.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, nullcontext
from pathlib import Path

from always_on import CGROUPS, HERE, Bench, Load, compile_loads, report

GUESTS = {
    "reclaim": ["--icount", "shift=0", "--mglru", "on", "debian-6.12"],
    "idle": ["--icount", "shift=0,sleep=off", "--memory", "2G", "idle"],
}


def start(stack: ExitStack, name: str, limit: str, *command: object) -> Path:
    cgroup = CGROUPS / f"{name}.service"
    cgroup.mkdir()
    (cgroup / "memory.max").write_text(limit)
    Load(stack, "sh", "-c", f'echo 0 >{cgroup}/cgroup.procs; exec "$@"', "-", *command)
    return cgroup


def pages_read() -> int:
    found = re.search(r"^pgmajfault (\d+)", Path("/proc/vmstat").read_text(), re.MULTILINE)
    assert found
    return int(found[1])


def reclaim(bench: Bench, seconds: int) -> bool:
    """Each run makes the same uses of 192 MiB, under 100 MiB. Without read-ahead, a miss is a page."""
    files = bench.data("mapped", 256), bench.data("read", 1)
    for setting in Path("/sys/block").glob("vd*/queue/read_ahead_kb"):
        setting.write_text("0")
    rates = {}
    for share in "alone", "none", "1%":
        Path("/proc/sys/vm/drop_caches").write_text("1")
        with ExitStack() as stack:
            cgroup = start(stack, share, "100M", bench.loads, "service", 1, *files, 700)
            warm, target = time.monotonic() + 90, ("--source=pte", "--cgroup", cgroup)
            with nullcontext() if share == "alone" else bench.recording(share, *target, settle=int):
                time.sleep(warm - time.monotonic())
                before = pages_read()
                time.sleep(seconds)
                rates[share] = (pages_read() - before) / seconds
    extra = {share: rate / rates["alone"] - 1 for share, rate in rates.items()}
    report("Pages read a second, not recorded", f"{rates['alone']:.0f}")
    report("Exact", f"{rates['none']:.0f}, {extra['none']:+.1%}")
    report("At 1%", f"{rates['1%']:.0f}, {extra['1%']:+.1%}", "2%", extra["1%"] < 0.02)
    return extra["1%"] < 0.02


def idle(bench: Bench, seconds: int) -> bool:
    """Four services, with 768 MiB of busy heap, 512 MiB of mapped files and 4,000 reads a second."""
    with ExitStack() as stack:
        for nth in range(4):
            files = bench.data(f"mapped{nth}", 128), bench.data(f"read{nth}", 16)
            start(stack, f"load{nth}", "max", bench.loads, "service", 192, *files, 1000)
        for share, length in ("none", 20), ("1%", seconds):
            target = "--source=idle", "--system"
            with bench.recording(share, *target, settle=lambda: time.sleep(20)) as cost:
                time.sleep(length)
            report(f"`idle`, at {share}", str(cost))
    return cost.is_within()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=GUESTS)
    default = HERE.parent.parent / "target/release/pagetrail-record"
    parser.add_argument("--recorder", type=Path, default=default)
    parser.add_argument("--seconds", type=int, default=160, help="of each measurement")
    parser.add_argument("--loads", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if "PAGETRAIL_GUEST" in os.environ:
        part = reclaim if options.part == "reclaim" else idle
        return int(not part(Bench(options, Path("/mnt/ext4"), options.loads), options.seconds))
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        guest = [str(HERE.parent / "guest/run"), "--timeout", "7200", *GUESTS[options.part], "--"]
        own = ["/usr/bin/python3", "-B", *sys.argv, f"--loads={compile_loads(Path(folder))}"]
        return subprocess.run([*guest, *own], check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
