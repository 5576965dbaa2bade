#!/usr/bin/env python3
"""Tries pagetrail's advice on services in Docker containers. See docs/evidence/limits.md."""

import argparse
import sys
import traceback
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import container
import scores
from halves import HALVES
from recording import Times
from steps import Run

STEPS = {"prepare": Run.prepare, "truth": Run.truth, "advise": Run.advise, "trial": Run.trial}
RELEASE = Path(__file__).resolve().parents[2] / "target/release"
QUICK = Times(warm_up=20, baseline=15, recording=70, settling=30, steady=20)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="services, `tuning` or `held-out`; default: all")
    parser.add_argument("--folder", type=Path, required=True, help="for data and results")
    parser.add_argument("--step", action="append", choices=[*STEPS, "table"], help="default: all")
    parser.add_argument("--jobs", type=int, default=6, help="services at once, 2.5 GiB each")
    parser.add_argument(
        "--quick", action="store_true", help="nginx alone, briefly; use a new folder"
    )
    parser.add_argument("--settle", type=int, metavar="SECONDS", help="before a trial is judged")
    parser.add_argument("--recorder", type=Path, default=RELEASE / "pagetrail-record")
    parser.add_argument("--analyzer", type=Path, default=RELEASE / "pagetrail")
    options = parser.parse_args()
    known = [*HALVES, *(service.name for half in HALVES.values() for service in half)]
    for name in set(options.names) - set(known):
        parser.error(f"there is no service {name}; choose from {', '.join(known)}")
    if not (container.CGROUPS / "memory/memory.stat").exists():
        parser.error("this needs version 1 cgroups; scripts/proof/proof.py tries version 2")
    return options


def perform(run: Run, steps: list[str]) -> bool:
    try:
        for name, step in STEPS.items():
            if name in steps:
                step(run)
    except (OSError, RuntimeError, container.Gone):
        print(f"{run.service.name}: {traceback.format_exc()}", file=sys.stderr, flush=True)
        return False
    return True


def main() -> int:
    options = arguments()
    names = set(options.names or (["nginx"] if options.quick else HALVES))
    steps = options.step or [*STEPS, "table"]
    folder, times = options.folder.resolve(), QUICK if options.quick else Times()
    times = replace(times, settling=options.settle or times.settling)

    def runs() -> list[Run]:
        return [
            Run(service, half, folder, options.recorder, options.analyzer, times)
            for half, services in HALVES.items()
            for service in services
            if names & {half, service.name}
        ]

    container.make_image()
    with ProcessPoolExecutor(options.jobs) as pool:
        done = [pool.submit(perform, run, steps) for run in runs()]
    if not all(future.result() for future in done):
        return 1
    return 0 if "table" not in steps or scores.report(runs()) else 1


if __name__ == "__main__":
    sys.exit(main())
