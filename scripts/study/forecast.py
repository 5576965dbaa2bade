#!/usr/bin/env python3
"""For docs/evidence/forecast.md. It needs the program and the example forecast_limits:

cargo build --release --no-default-features -p pagetrail --bins --example forecast_limits
"""

import argparse
import json
import subprocess
from pathlib import Path
from statistics import fmean, mean

from results import ROOT, SAMPLES, Pagetrail, Row, Sweep, halves
from summaries import Sweeps, changes, table, values

OURS = ["forecast", "forecast:caution=1", "forecast:loss=1000"]
RIVALS_SHOWN = 8


def short(name: str) -> str:
    return Path(name).name


def gap_closed(sweep: Sweep, page_ins: list[int]) -> float:
    rows = zip(sweep["global-clock"], sweep["min"], page_ins, strict=True)
    gaps = [
        (clock["page_ins"] - x, clock["page_ins"] - best["page_ins"]) for clock, best, x in rows
    ]
    return fmean(closed / gap for closed, gap in gaps if gap > 0)


def results(tool: Pagetrail, title: str, sweeps: Sweeps) -> None:
    def row(name: str, some: Sweeps) -> list[str]:
        gaps = (f"{mean(values(some, policy, 'gap_closed')):.0%}" for policy in OURS)
        worst = (f"{max(changes(some, policy, some, 'lru')):+.1%}" for policy in OURS)
        return [name, *gaps, *worst]

    rows = [row(short(name), {name: sweep}) for name, sweep in sweeps.items()]
    heading = ["Trace", "Gap closed", "strict", "free", "Worst against lru", "strict", "free"]
    table(f"{title}, {tool.points} sizes:", heading, [*rows, row("**all**", sweeps)])


def rivals(sweeps: Sweeps, others: list[str]) -> None:
    def total(policy: str, some: Sweeps = sweeps) -> float:
        return sum(values(some, policy, "page_ins"))

    def row(policy: str) -> list[str]:
        gap = mean(values(sweeps, policy, "gap_closed"))
        worst = max(changes(sweeps, policy, sweeps, "lru"))
        return [policy, f"{total(policy) / 1e3:,.0f}", f"{gap:.0%}", f"{worst:+.1%}"]

    shown = {*sorted(others, key=total)[:RIVALS_SHOWN], *OURS, "min", "lru", "global-clock"}
    heading = ["Policy", "Page-ins, thousands", "Gap closed", "Worst against lru"]
    table(f"The best of {len(others)} rivals:", heading, map(row, sorted(shown, key=total)))
    rows = []
    for name, sweep in sweeps.items():
        totals = {policy: total(policy, {name: sweep}) for policy in sweep}
        best = min(others, key=totals.__getitem__)
        rows.append([short(name), best, f"{totals['forecast'] / totals[best] - 1:+.1%}"])
    table("The best rival for each trace:", ["Trace", "Rival", "forecast against it"], rows)
    points = zip(
        *(values(sweeps, policy, "page_ins") for policy in ["forecast", *others]), strict=True
    )
    saved = 1 - sum(map(min, points)) / total("forecast")
    print(f"\nThe best policy for each trace and size, picked afterwards, saves {saved:.1%}.")


def limits(tool: Pagetrail, example: Path, sweeps: Sweeps) -> None:
    def shares(name: str) -> list[float]:
        command = [str(example), str(tool.points), str(SAMPLES / f"{name}.pgt")]
        found: Row = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        causes = ["second_use", "alone", "together"]
        lost = max(1, sum(found[cause] for cause in causes))
        oracles = [gap_closed(sweeps[name], found[oracle]) for oracle in ("class", "object")]
        return oracles + [found[part] / lost for part in (*causes, "anonymous", "worst_object")]

    rows = {short(name): shares(name) for name in sweeps}
    rows["**mean**"] = [mean(column) for column in zip(*rows.values(), strict=True)]
    heading = ["Trace", "Class oracle", "Object oracle", "Second use", "Alone", "Together"]
    heading += ["Anonymous", "Worst object"]
    lines = ([name, *(f"{share:.0%}" for share in row)] for name, row in rows.items())
    table("The gap that oracles close, and where forecast loses to min:", heading, lines)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--program", type=Path, default=ROOT / "target/release/pagetrail")
    parser.add_argument("half", choices=["tuning", "held-out"])
    parser.add_argument("--scripted", action="store_true", help="the study's traces")
    parser.add_argument("--rivals", action="store_true", help="replay every other policy too")
    parser.add_argument("--limits", action="store_true", help="the oracles, and the losses")
    parser.add_argument("--points", type=int, default=8, help="sizes to sweep [default: 8]")
    args = parser.parse_args()
    example = args.program.parent / "examples/forecast_limits"
    for needed in [args.program, example] if args.limits else [args.program]:
        if not needed.exists():
            parser.error(f"there is no {needed}; --help says how to build it")
    tool = Pagetrail(args.program, args.points)
    others = ["global-clock", "lru"]
    if args.rivals:
        listed = subprocess.check_output([args.program, "policies", "--format=json"])
        others = sorted({row["policy"] for row in json.loads(listed)} - {"min", "forecast"})
    names = halves("" if args.scripted else "natural/")[args.half]
    sweeps = {name: tool.replay(name, ["min", *others, *OURS]) for name in names}
    results(tool, args.half, sweeps)
    if args.rivals:
        rivals(sweeps, others)
    if args.limits:
        limits(tool, example, sweeps)


if __name__ == "__main__":
    main()
