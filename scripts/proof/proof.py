#!/usr/bin/env python3
"""Sets the limits that pagetrail advises beside what a real kernel does under them.

Prints a Markdown table, and fails if a limit kills, is over its budget or is far too high. It needs
root, on Debian 12. What is already in the folder is not measured again.
docs/evidence/limits-in-guests.md has the method.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import image
import tables
from records import Results, Workload
from search import next_limit
from workloads import BY_NAME, CASES, SETS

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
QUICK = ["fallocate", "start-up", "pipes", "grep", "thrashing"]
STEPS = ["record", "advise", "try", "search"]
# An instruction takes 8 ns, so that times and budgets do not follow the host's load.
GUEST_FLAGS = "--icount shift=3 --memory 2G --timeout 14400"


class Proof:
    def __init__(
        self, folder: Path, binaries: Path, kernel: str | None, workloads: list[Workload]
    ) -> None:
        self.folder, self.binaries, self.workloads = folder, binaries, workloads
        self.kernel = kernel
        self.shared = folder / "results"
        self.results = {w: Results(self.shared / w.name) for w in workloads}
        for results in self.results.values():
            results.folder.mkdir(parents=True, exist_ok=True)

    def boot(self, jobs: list[tuple[Workload, str]]) -> None:
        for machine in dict.fromkeys(workload.machine for workload, _ in jobs):
            disk = image.build(self.folder, (workload.data for workload in self.workloads))
            guest = [str(ROOT / "scripts/guest/run"), *GUEST_FLAGS.split(), "--image", str(disk)]
            # A kernel that is asked for may have only one LRU, and keeps its default.
            guest += [] if self.kernel else ["--mglru", "on" if machine.is_multi_gen else "off"]
            guest += ["--share", str(self.shared), self.kernel or machine.kernel]
            python = ["/usr/bin/python3", "-B", str(HERE / "guest.py")]
            python += [job for workload, job in jobs if workload.machine == machine]
            subprocess.run([*guest, *python], stdout=sys.stderr, check=True)

    def record(self) -> None:
        shutil.copy(self.binaries / "pagetrail-record", self.shared)
        missing = (w for w, results in self.results.items() if not results.trace().exists())
        self.boot([(workload, f"record:{workload.name}") for workload in missing])

    def advise(self) -> None:
        for results in self.results.values():
            command = [self.binaries / "pagetrail", "advise", results.trace()]
            advice = subprocess.check_output([*map(str, command), "--format=json"])
            (results.folder / "advice.json").write_bytes(advice)

    def measure(self, is_tried: bool, searched: list[Workload]) -> None:
        jobs = []
        for workload, results in self.results.items():
            if workload.refusal:
                continue
            if is_tried and (advised := results.advised()):
                limits = (limit for limit in (0, advised) if limit not in results.runs())
                jobs += [(workload, f"try:{workload.name}:{limit}") for limit in limits]
            is_new = any(other == workload for other, _ in jobs)
            if workload in searched and (is_new or next_limit(results) is not None):
                jobs.append((workload, f"search:{workload.name}"))
        self.boot(jobs)


def choose(parser: argparse.ArgumentParser, names: list[str]) -> list[Workload]:
    known = SETS | {name: [workload] for name, workload in BY_NAME.items()}
    if unknown := set(names) - set(known):
        parser.error(f"there is no {unknown.pop()}; choose from {', '.join(known)}")
    return list(dict.fromkeys(workload for name in names for workload in known[name]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"workloads, or sets: {', '.join(SETS)} (all)")
    parser.add_argument(
        "--quick", action="store_true", help="a few of each kind, with a search only for the cases"
    )
    parser.add_argument("--step", action="append", choices=STEPS, help="only this; may be repeated")
    parser.add_argument("--folder", type=Path, help="where to keep the data (a temporary folder)")
    parser.add_argument("--bin", type=Path, help="the folder of the two programs (a release build)")
    parser.add_argument("--kernel", help="the guest's, in place of each workload's own")
    args = parser.parse_args()
    workloads = choose(parser, args.names or (QUICK if args.quick else list(SETS)))
    if os.geteuid() != 0:
        parser.error("preparing the guests' disk needs root")
    if args.bin is None:
        build = "cargo build --release --no-default-features -p pagetrail -p pagetrail-record"
        subprocess.run(build.split(), cwd=ROOT, check=True)
        args.bin = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release"
    steps = args.step or STEPS
    with tempfile.TemporaryDirectory(prefix="pagetrail-proof.", dir="/var/tmp") as temporary:
        folder = (args.folder or Path(temporary)).resolve()
        proof = Proof(folder, args.bin.resolve(), args.kernel, workloads)
        if "record" in steps:
            proof.record()
        if "advise" in steps:
            proof.advise()
        searched = [] if "search" not in steps else CASES if args.quick else workloads
        if {"try", "search"} & set(steps):
            proof.measure("try" in steps, searched)
        if "advise" in steps and (faults := tables.show(proof.results)):
            raise SystemExit("\n".join(["The proof failed:", *faults]))


if __name__ == "__main__":
    try:
        main()
    except subprocess.CalledProcessError as error:
        raise SystemExit(f"{error.cmd[0]} ended with status {error.returncode}") from None
