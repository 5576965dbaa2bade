#!/usr/bin/env python3
"""Follows pagetrail's plan of hints on services under Docker. See docs/evidence/hints.md."""

import argparse
import json
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import container
from container import MIB, PAGE
from hinted import CASES, FAILED, Hinted
from life import Life, Mark, prepare
from prove import RELEASE
from recording import Times, watch

STEPS = ["record", "try", "table"]
LOCKING_SECONDS, WARM_UP_SECONDS = 7, 37
RECORDING = Times(recording=120)
TOLERANCE = 0.25


def once_served(life: Life, requests: int) -> Mark:
    while (mark := life.mark()).served < requests:
        time.sleep(0.2)
    return mark


@dataclass(frozen=True)
class Case:
    service: Hinted
    folder: Path
    recorder: Path
    analyzer: Path

    def live(self, name: str, plan: list[Any]) -> None:
        """Takes the steps and warms up. Then it records, or measures as much work."""
        service = self.service
        service.arrange([step["name"] for step in plan if step["action"] == "drop-behind"])
        with Life(
            service, self.folder, name, service.limit_mib and service.limit_mib * MIB
        ) as life:
            life.start(backup=False)
            once_served(life, LOCKING_SECONDS * service.pace)
            for step in plan:
                if step["command"]:
                    life.container.execute(step["command"], user=0)
            once_served(life, WARM_UP_SECONDS * service.pace)
            if name == "recorded":
                watch(life, self.recorder, self.folder / f"{name}.pgt", RECORDING)
                return
            first = life.mark()
            last = once_served(life, first.served + RECORDING.recording * service.pace)
            if (life.container.data / FAILED).exists():
                raise RuntimeError(f"the stream failed: {life.container.log()}")
            result = asdict(life.between(first, last))
        result |= {"steps": steps_of(plan), "peak": last.counters.peak}
        (self.folder / f"{name}.json").write_text(json.dumps(result, indent=1))

    def result(self, name: str) -> Any:
        path = self.folder / f"{name}.json"
        return json.loads(path.read_text()) if path.exists() else {}

    def record(self) -> None:
        self.service.arrange([])
        prepare(self.service, self.folder)
        self.live("recorded", [])

    def plan(self) -> list[Any]:
        command = [str(self.analyzer), "advise", "--format=json", str(self.folder / "recorded.pgt")]
        return list(json.loads(subprocess.check_output(command))["hints"])

    def attempt(self) -> None:
        """New lives: with no step, with the first, with the first two, and so on."""
        plan = self.plan()
        for taken in range(len(plan) + 1):
            if self.result(f"after-{taken}").get("steps") != steps_of(plan[:taken]):
                self.live(f"after-{taken}", plan[:taken])


def steps_of(plan: list[Any]) -> list[list[str | None]]:
    return [[step["name"], step["command"]] for step in plan]


def perform(case: Case, steps: list[str]) -> None:
    if "record" in steps:
        case.record()
    if "try" in steps:
        case.attempt()


def figures(step: Any, lives: list[Any]) -> tuple[str, int, int, int]:
    """What the step is to lower, that before and after it, and the predicted gain, in bytes."""
    if pressure := step["under_pressure"]:
        before, after = (life["pages_read"] * PAGE for life in lives)
        gain = pressure["refaults_before"] - pressure["refaults_after"]
        return "read", before, after, gain * PAGE
    return "peak", lives[0]["peak"], lives[1]["peak"], step["peak_bytes"]


def report(cases: list[Case]) -> bool:
    """Whether each case got a plan, and each step gained what was predicted."""
    print("| Service | Limit | Step | Lowers | Before | After | Gain | Predicted | Error |")
    print("|---|---|---|---|---|---|---|---|---|")
    is_met = True
    for case in cases:
        plan, who = case.plan(), [f"`{case.service.name}`", str(case.service.limit_mib or "none")]
        if not plan:
            print("|", " | ".join(who), "| no plan |")
            is_met = False
        for at, step in enumerate(plan):
            lives = [case.result(f"after-{taken}") for taken in (at, at + 1)]
            if lives[1].get("steps") != steps_of(plan[: at + 1]):
                sys.exit(f"{case.folder}: this plan has not been tried; run --step try")
            what, before, after, predicted = figures(step, lives)
            error = predicted / max(1, before - after) - 1
            is_met &= abs(error) <= TOLERANCE and not lives[1]["kills"]
            locked = step["locked_bytes"] // MIB
            sizes = [f"{size / MIB:,.0f}" for size in (before, after, before - after, predicted)]
            row = [*who, f"lock {locked}" if locked else "drop", what, *sizes, f"{error:+.0%}"]
            print("|", " | ".join(row), "|")
    return is_met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="services; default: all")
    parser.add_argument("--folder", type=Path, required=True, help="for data and results")
    parser.add_argument("--step", action="append", choices=STEPS, help="default: all")
    parser.add_argument("--recorder", type=Path, default=RELEASE / "pagetrail-record")
    parser.add_argument("--analyzer", type=Path, default=RELEASE / "pagetrail")
    options = parser.parse_args()
    services = {service.name: service for service in CASES}
    for name in set(options.names) - set(services):
        parser.error(f"there is no service {name}; choose from {', '.join(services)}")
    if not (container.CGROUPS / "memory/memory.stat").exists():
        parser.error("this needs version 1 cgroups")
    steps = options.step or STEPS
    cases = [
        Case(services[name](), options.folder.resolve() / name, options.recorder, options.analyzer)
        for name in options.names or services
    ]
    container.make_image()
    with ProcessPoolExecutor(len(cases)) as pool:
        list(pool.map(perform, cases, [steps] * len(cases)))
    return 0 if "table" not in steps or report(cases) else 1


if __name__ == "__main__":
    sys.exit(main())
