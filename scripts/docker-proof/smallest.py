"""Searches for the smallest limit that works, on a running container."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from itertools import pairwise
from pathlib import Path
from typing import Any

from container import MIB, PAGE, Gone
from life import Life
from service import Service

PRECISION = 1.02
STRIDE = 1.16
MOST_TRIMMED = 0.04
LOOK_SECONDS = 5
PATIENCE_SECONDS = 130


def search(works: Callable[[int], bool], guess: int) -> int:
    """Strides from the guess until the answer is between two limits, then halves the gap."""
    failed, worked, limit = 0, 0, guess
    while True:
        if works(limit):
            worked = limit
        else:
            failed = limit
        if not worked:
            limit = int(limit * STRIDE) + 1
        elif not failed:
            limit = int(limit / STRIDE)
        elif worked > max(failed * PRECISION, failed + 1):
            limit = (failed + worked) // 2
        else:
            return worked
        if limit > 32 * guess:
            raise RuntimeError(f"no limit works, up to {failed} MiB")


class Prober:
    """Tries limits on one life, and begins another if that is killed."""

    def __init__(self, life: Life, lives: ExitStack, budget: float) -> None:
        self.life, self.lives, self.budget = life, lives, budget
        self.service: Service = life.service
        self.folder: Path = life.folder

    def probe(self, mib: int) -> dict[str, Any]:
        try:
            point = self.watch(mib)
        except Gone:
            if self.life.container.inspect("OOMKilled") != "true":
                raise RuntimeError(f"it stopped: {self.life.container.log()}") from None
            point = {"verdict": "killed"}
        if point["verdict"] == "killed":
            self.lives.close()
            self.life = self.lives.enter_context(Life(self.service, self.folder, f"after {mib}"))
            self.life.start(backup=False)
        return {"limit_mib": mib, **point}

    def watch(self, mib: int) -> dict[str, Any]:
        """A limit works once a whole cycle is within the budget, not counting the first 10 s."""
        life, looks = self.life, self.service.cycle // LOOK_SECONDS
        before = life.mark()
        if not life.container.set_limit(mib * MIB):
            return {"verdict": "refused"}
        marks, verdict = [life.mark()], ""
        while not verdict:
            marks.append(life.mark(LOOK_SECONDS))
            stretch = life.between(marks[max(0, len(marks) - 1 - looks)], marks[-1])
            within = stretch.extra_pages_a_second <= self.budget
            # Heavy trimming keeps a container below its limit, which is then not put to the test.
            refilled = min(stretch.pages_trimmed, stretch.pages_read) * PAGE
            disturbed = refilled > MOST_TRIMMED * mib * MIB
            if marks[-1].counters.kills > before.counters.kills:
                verdict = "killed"
            elif len(marks) > looks + 2 and within and not disturbed:
                verdict = "works"
            elif len(marks) * LOOK_SECONDS > PATIENCE_SECONDS:
                within = stretch.full_pages_a_second <= self.budget
                verdict = "works" if within else "over budget"
            elif len(marks) > looks:
                half = looks // 2
                early = life.between(marks[-1 - 2 * half], marks[-1 - half]).pages_a_second
                late = life.between(marks[-1 - half], marks[-1]).pages_a_second
                if stretch.full_pages_a_second > 50 * self.budget and late > 0.85 * early:
                    verdict = "over budget"
        return {
            "verdict": verdict,
            "disturbed": disturbed,
            **asdict(stretch),
            "pages_read_each_look": [life.between(*pair).pages_read for pair in pairwise(marks)],
            "counters": asdict(marks[-1].counters),
        }
