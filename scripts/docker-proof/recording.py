"""Records a service in mid-life, and notes what the usual rules would have seen meanwhile."""

import subprocess
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from life import Life, Mark

PAGES_A_BUSY_SECOND = 100
"""The default budget: 1% of the time that the workload is busy, at 100 us a page."""
LEAST_CORES = 0.1


@dataclass(frozen=True)
class Times:
    """In seconds."""

    warm_up: int = 45
    baseline: int = 45
    recording: int = 240
    settling: int = 90
    steady: int = 60


def watch(life: Life, recorder: Path, trace: Path, times: Times, *flags: str) -> list[Mark]:
    command = [str(recorder), *flags, "--container", life.container.name, "-o", str(trace)]
    trace.unlink(missing_ok=True)
    marks = [life.mark()]
    with subprocess.Popen([*command, f"--duration={times.recording}s"]) as process:
        while process.poll() is None:
            marks.append(life.mark(1))
    if process.returncode:
        raise RuntimeError(f"the recorder failed with status {process.returncode}")
    return marks


def record(life: Life, recorder: Path, trace: Path, times: Times) -> dict[str, Any]:
    marks = watch(life, recorder, trace, times)
    baseline = life.measure(times.baseline)
    sets = sorted(mark.counters.usage - mark.counters.stat["inactive_file"] for mark in marks)
    busy = min(1, max(LEAST_CORES, baseline.cores))
    return {
        "no_limit": asdict(baseline),
        "while_recorded": asdict(life.between(marks[0], marks[-1])),
        "budget_pages_a_second": round(PAGES_A_BUSY_SECOND * busy, 2),
        "peak": marks[-1].counters.peak,
        "krr": int(sets[-1] * 1.15),
        "autoscaler": int(sets[len(sets) * 9 // 10] * 1.15),
        "counters": asdict(marks[-1].counters),
    }
