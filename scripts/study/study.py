#!/usr/bin/env python3
"""Reruns the paper's study on samples/: draws its ten figures, and prints the tables of
docs/evidence/study.md. Needs matplotlib."""

import argparse
from pathlib import Path
from statistics import mean

from figures import draw_all
from results import DESKTOPS, ROOT, SAMPLES, Pagetrail, halves
from summaries import Sweeps, changes, spread, table, values

PAPERS = ["random", "atlas", "global-clock", "cluster-lru", "lru", "spt"]
TODAYS = ["linux-lru", "mglru", "2q", "arc", "sieve", "s3-fifo", "lirs", "clock-pro"]
CLUSTER_SIZES = [2, 4, 8, 16, 32, 64, 128, 256]
SPT_CONSTANTS = {"gap": [2, 3, 12, 24], "old": [4, 8, 30], "stale": [15, 60, 120, 1000]}
# Pages to a line, lines, epochs to a merged sample, and whether references are shuffled.
TLBS = [(32, 64, 24, False), (64, 64, 24, False), (64, 1024, 24, False), (32, 64, 1, False)]
TLBS += [(32, 64, 24, True)]


def traces(tool: Pagetrail, sweeps: Sweeps) -> None:
    rows = []
    for name, sweep in sweeps.items():
        facts, sizes = tool.json("info", name)[0], [row["bytes"] >> 20 for row in sweep["min"]]
        counts = [f"{facts[key]:,}" for key in ("epochs", "pages", "references")]
        size = (SAMPLES / f"{name}.pgt").stat().st_size
        rows.append([name, *counts, f"{sizes[0]} to {sizes[-1]}", f"{size / 1e3:,.0f}"])
    heading = ["Trace", "Epochs", "Pages", "References", "Sizes swept, MiB", "File, kB"]
    table("The traces:", heading, rows)


def policies(title: str, sweeps: Sweeps) -> None:
    def row(policy: str) -> list[str]:
        columns = ("over_min", "gap_closed", "storms_over_min")
        means = [f"{mean(values(sweeps, policy, column)):.0%}" for column in columns]
        return [policy, spread(changes(sweeps, policy, sweeps, "global-clock")), *means]

    heading = ["Policy", "Page-ins against Clock", "Over MIN", "Gap closed", "Storms over MIN"]
    table(title, heading, map(row, [*PAPERS, *TODAYS, "forecast"]))


def variants(tool: Pagetrail, title: str, base: str, specs: list[str], sweeps: Sweeps) -> None:
    varied = {name: tool.replay(name, specs) for name in sweeps}
    rows = ([spec, spread(changes(varied, spec, sweeps, base))] for spec in specs)
    table(title, ["Policy", f"Page-ins against {base}"], rows)


def shuffle(tool: Pagetrail, sweeps: Sweeps) -> None:
    specs = ["min", "global-clock", "cluster-lru", "lru", "spt", "forecast"]
    shuffled = {name: tool.replay(name, specs, "--shuffle") for name in DESKTOPS}

    def row(spec: str) -> list[str]:
        gap = mean(values(shuffled, spec, "gap_closed"))
        return [spec, spread(changes(shuffled, spec, sweeps, spec)), f"{gap:.0%}"]

    table("Shuffled, desktops:", ["Policy", "Change in page-ins", "Gap closed"], map(row, specs))


def tlb(tool: Pagetrail, shapes: list[tuple[int, int, int, bool]]) -> None:
    rows = []
    for line, lines, merge, is_shuffled in shapes:
        flags = [f"--line={line}", f"--lines={lines}", f"--merge={merge}", "--keep=1000"]
        flags += ["--shuffle"] if is_shuffled else []
        found = {name: tool.by_policy("tlb", name, *flags) for name in DESKTOPS}
        epochs = mean(tool.json("info", name)[0]["epochs"] for name in DESKTOPS)
        steals = mean(values(found, "cluster-lru", "steals")) / epochs
        probes = mean(values(found, "cluster-lru", "probes_per_page"))
        work = values(found, "cluster-lru", "instructions_per_victim")
        shape = [line, lines, merge, "shuffled" if is_shuffled else "ascending"]
        cost = f"{mean(work):,.0f} ({min(work):,.0f} to {max(work):,.0f})"
        extra = [spread(values(found, policy, "over_exact")) for policy in ("cluster-lru", "spt")]
        rows.append([*shape, f"{steals:,.0f}", f"{probes:.1f}", cost, *extra])
    heading = ["Line", "Lines", "Merge", "Order", "Steals an epoch", "Probes a page"]
    heading += ["Instructions a victim", "cluster-lru's page-ins", "spt's page-ins"]
    table("The TLB, desktops:", heading, rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--program", type=Path, default=ROOT / "target/release/pagetrail")
    parser.add_argument(
        "--figures", type=Path, default=ROOT / "docs/evidence/study", help="their folder"
    )
    parser.add_argument("--quick", action="store_true", help="2 sizes, and few variants")
    args = parser.parse_args()
    if not args.program.exists():
        parser.error(f"there is no {args.program}; run cargo build --release, or give --program")
    tool = Pagetrail(args.program, 2 if args.quick else 8)
    most = 1 if args.quick else None
    everything = ["min", *PAPERS, *TODAYS, "forecast"]
    names = sorted(name for half in halves().values() for name in half)
    sweeps = {name: tool.replay(name, everything) for name in names}
    args.figures.mkdir(parents=True, exist_ok=True)
    draw_all(sweeps, args.figures)

    traces(tool, sweeps)
    policies("The three desktops:", {name: sweeps[name] for name in DESKTOPS})
    policies("All traces:", sweeps)
    clusters = [f"cluster-lru:size={size}" for size in CLUSTER_SIZES]
    variants(tool, "Cluster sizes:", "lru", clusters[:most], sweeps)
    constants = [f"spt:{key}={value}" for key, some in SPT_CONSTANTS.items() for value in some]
    variants(tool, "SPT's constants:", "spt", ["lru", *constants[:most]], sweeps)
    shuffle(tool, sweeps)
    tlb(tool, TLBS[:most])


if __name__ == "__main__":
    main()
