"""Which runs fail the proof."""

import contextlib
import io
import json
import tempfile
import unittest
from dataclasses import replace
from pathlib import Path
from unittest import mock

import guest
import tables
from records import MIB, Data, Results, Run, Workload


def judge(*read_again: int, last_end: str = "done") -> tuple[list[str], str]:
    """The faults and the table, if runs at an advised limit with a budget of 100 pages go so."""
    workload = Workload("w", Data("w"), "")
    runs = [Run(16 * MIB, "done", 900 + pages, 5.0, 16 * MIB, MIB, MIB) for pages in read_again]
    runs[-1] = replace(runs[-1], end=last_end)
    with tempfile.TemporaryDirectory() as folder:
        results = Results(Path(folder))
        advice = {"budget": {"refaults": 100}, "need": {"limit": {"bytes": 16 * MIB}}}
        (results.folder / "advice.json").write_text(json.dumps(advice))
        results.add(Run(0, "done", 900, 5.0, 64 * MIB, MIB, 63 * MIB))
        with mock.patch("guest.measure", lambda *_: results.add(runs.pop(0))):
            guest.try_limit(workload, results, 16 * MIB)
        assert not runs, "too few runs"
        with contextlib.redirect_stdout(io.StringIO()) as table:
            faults = tables.show({workload: results})
    return faults, table.getvalue()


class Faults(unittest.TestCase):
    def test_the_budget_is_exact(self) -> None:
        self.assertEqual(judge(100)[0], [])
        self.assertEqual(judge(101, 101, 101)[0], ["w: over budget"])

    def test_the_median_counts_and_every_run_is_shown(self) -> None:
        self.assertEqual(judge(150, 20, 101)[0], ["w: over budget"])
        faults, table = judge(150, 20, 100)
        self.assertEqual(faults, [])
        self.assertIn("| 20; 100; 150 |", table)

    def test_one_kill_is_enough(self) -> None:
        self.assertEqual(judge(0, last_end="killed")[0], ["w: killed"])
        self.assertEqual(judge(150, 20, 0, last_end="killed")[0], ["w: killed"])
