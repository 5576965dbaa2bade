"""Judges the results against the targets, and prints them as Markdown."""

from records import MIB, Results, Workload
from search import smallest

# How far above the smallest limit that works the advice may be.
MOST_SHARE, MOST_BYTES = 0.30, 8 * MIB
HEADING = ["Workload", "Smallest", "Advised", "Budget", "Read again there", "Fault"]


def mib(size: int | None) -> str:
    return "-" if size is None else f"{size / MIB:.0f}"


def fault(workload: Workload, results: Results) -> str:
    limit, least = results.advised(), smallest(results)
    if workload.refusal:
        is_refused = limit is None and workload.refusal in results.doubts()
        return "" if is_refused else f"not refused as {workload.refusal}"
    if limit is None:
        return "no number"
    run = results.runs().get(limit)
    if run and not results.holds(run):
        return "killed" if run.end == "killed" else "over budget"
    return "too high" if least and limit > least * (1 + MOST_SHARE) + MOST_BYTES else ""


def row(workload: Workload, results: Results) -> list[str]:
    limit, least = results.advised(), smallest(results)
    runs = results.tries().get(limit, []) if limit else []
    advised = mib(limit) + (f" ({limit / least - 1:+.0%})" if limit and least else "")
    again = "; ".join(f"{max(run.read - results.first_reads(), 0):,}" for run in runs) or "-"
    budget = f"{results.budget():,}"
    return [workload.name, mib(least), advised, budget, again, fault(workload, results)]


def show(everything: dict[Workload, Results]) -> list[str]:
    """Returns the faults that fail the proof."""
    rows = [row(workload, results) for workload, results in everything.items()]
    print("Limits are in MiB, and the budget and what was read again in pages.\n")
    for cells in [HEADING, ["---"] * len(HEADING), *rows]:
        print("|", " | ".join(cells), "|")
    return [f"{cells[0]}: {cells[-1]}" for cells in rows if cells[-1]]
