"""The search ends, and at the right limit, whatever the run without a limit looked like."""

import random
import tempfile
import unittest
from dataclasses import replace
from pathlib import Path

from records import MIB, Results, Run
from search import next_limit, smallest, step_below


class Search(unittest.TestCase):
    def check(self, peak: int, cache: int, need: int, tried: int = 0) -> None:
        """`tried` is a limit that was run before the search, as an advised one may be."""
        ample = Run(0, "done", 900, 5.0, peak, peak - cache, cache)
        with tempfile.TemporaryDirectory() as folder:
            results = Results(Path(folder))
            (results.folder / "advice.json").write_text('{"budget": {"refaults": 100}}')
            results.add(ample)
            limit = tried or next_limit(results)
            while limit is not None:
                self.assertNotIn(limit, results.runs(), (peak, cache, need, tried))
                end = "killed" if limit < need // 2 else "done"
                results.add(replace(ample, limit=limit, end=end, read=1000 + (limit < need)))
                limit = next_limit(results)
            least = smallest(results) or 0
        self.assertTrue(step_below(least) < need <= least, (peak, cache, need, tried, least))

    def test_a_small_peak_that_is_half_cache(self) -> None:
        self.check(peak=9_678_848, cache=4_936_248, need=6 * MIB)

    def test_any_workload(self) -> None:
        pick = random.Random(1).randrange
        for _ in range(300):
            peak = pick(4 * MIB, MIB << pick(3, 10))
            tried = pick(2) * pick(2, 2 * peak // MIB) * MIB
            self.check(peak, pick(peak), pick(2 * MIB, peak + peak // 4), tried)


if __name__ == "__main__":
    unittest.main()
