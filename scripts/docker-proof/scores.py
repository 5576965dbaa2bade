"""Prints the results as tables, and judges them against the targets."""

from dataclasses import dataclass
from statistics import median
from typing import Any

from container import MIB
from steps import Run

MEDIAN_EXCESS, WORST_EXCESS, SHARE_OF_PEAK = 0.10, 0.25, 0.5


@dataclass(frozen=True)
class Score:
    name: str
    needs_all: bool
    found: dict[str, Any]
    trials: dict[str, Any]

    def excess(self, size: int) -> float:
        return float(size / MIB / self.found["smallest_mib"] - 1)

    def extra(self, trial: str) -> float:
        """After a restart, a page's first read is not the limit's fault while there is room."""
        steady = self.trials[trial]["steady"]
        return float(
            steady["extra_pages_a_second" if trial == "running" else "full_pages_a_second"]
        )

    def killed(self) -> bool:
        return any(trial["failure"] for trial in self.trials.values())

    def over_budget(self) -> bool:
        alive = (name for name, trial in self.trials.items() if not trial["failure"])
        return any(self.extra(name) > self.found["budget_pages_a_second"] for name in alive)

    def sizes(self) -> list[str]:
        sizes = (self.found[key] for key in ("advised", "thin", "peak", "krr", "autoscaler"))
        cells = [f"{n / MIB:,.0f} ({self.excess(n):+.0%})" if n else "none" for n in sizes]
        return [f"`{self.name}`", f"{self.found['smallest_mib']:,}", *cells]

    def effects(self) -> list[str]:
        cells = [f"`{self.name}`", f"{self.found['budget_pages_a_second']:.0f}"]
        latencies = [self.found["no_limit"]]
        for name in "running", "restarted":
            trial = self.trials.get(name, {"failure": "not tried"})
            if trial["failure"]:
                cells += [trial["failure"], ""]
                continue
            steady = trial["steady"]
            cells.append(f"{self.extra(name):,.1f} ({steady['pages_a_second']:,.1f})")
            cells.append(f"{trial['settling']['pages_read'] / 256:,.0f}")
            latencies.append(steady)
        return cells + [
            " / ".join(f"{s[p] or 0:.1f}" for s in latencies) for p in ("p50_ms", "p99_ms")
        ]


def targets(scores: list[Score]) -> list[tuple[str, list[str]]]:
    """Each target, with what missed it."""
    advised = [s for s in scores if s.found["advised"]]
    excess = {s.name: s.excess(s.found["advised"]) for s in advised}
    middle = median(excess.values()) if excess else 0
    larger = [s for s in advised if not s.needs_all]
    return [
        ("None without a number", [s.name for s in scores if s not in advised]),
        ("None killed", [s.name for s in advised if s.killed()]),
        ("None over its budget", [s.name for s in advised if s.over_budget()]),
        (f"Median excess {middle:+.0%}", ["the median"] if middle > MEDIAN_EXCESS else []),
        ("At most 25% above the smallest", [n for n in excess if excess[n] > WORST_EXCESS]),
        (
            "At most half of the peak",
            [s.name for s in larger if s.found["advised"] > SHARE_OF_PEAK * s.found["peak"]],
        ),
    ]


def table(head: str, rows: list[list[str]]) -> None:
    columns = head.split(",")
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    print("".join(f"| {' | '.join(row)} |\n" for row in rows))


def report(runs: list[Run]) -> bool:
    """Whether every limit was given, and safe. Other misses are only printed."""
    safe = True
    for half in dict.fromkeys(run.half for run in runs):
        scores = []
        for run in (run for run in runs if run.half == half):
            if {"advised", "smallest_mib"} <= run.found.keys():
                scores.append(
                    Score(run.service.name, run.service.needs_all, run.found, run.trials())
                )
            else:
                print(f"{run.service.name}: left out; it needs the steps truth and trial")
                safe = False
        if not scores:
            continue
        table(
            f"{half},smallest,advised,at 1% CPU,`memory.peak`,KRR,autoscaler",
            [s.sizes() for s in scores],
        )
        head = f"{half},budget,running,MiB to settle,restarted,MiB to warm,p50,p99"
        table(head, [score.effects() for score in scores])
        judged = targets(scores)
        for target, misses in judged:
            print(f"{target}: {'MISSED by ' + ', '.join(misses) if misses else 'met'}")
        print()
        tried = all(len(score.trials) == 2 for score in scores)
        safe &= tried and not any(misses for _, misses in judged[:3])
    return safe
