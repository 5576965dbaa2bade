"""Tests of the proof's own arithmetic. They need no Docker."""

import unittest
from functools import partial
from operator import le

from container import MIB
from reads import Look, Reads, advanced
from smallest import PRECISION, search


class Judging(unittest.TestCase):
    def test_the_search_ends_just_above_the_smallest_limit(self) -> None:
        for smallest in range(30, 2000, 37):
            found = search(partial(le, smallest), 300)
            self.assertTrue(smallest <= found <= smallest * PRECISION, (smallest, found))

    def test_the_search_gives_up_if_nothing_works(self) -> None:
        with self.assertRaisesRegex(RuntimeError, "no limit works"):
            search(lambda _: False, 300)

    def test_reads_are_told_apart(self) -> None:
        last = Look(read=0, usage=90 * MIB, limit=100 * MIB, times_full=0, trimmed_on_host=0)
        read = last._replace(read=MIB)
        for now, expected in [
            (read, Reads(256, 0, 0)),
            (read._replace(times_full=1), Reads(256, 256, 0)),
            (read._replace(usage=99 * MIB), Reads(256, 256, 0)),
            (last._replace(usage=88 * MIB), Reads(0, 0, 0)),
            (last._replace(usage=88 * MIB, trimmed_on_host=9), Reads(0, 0, 512)),
            (last._replace(usage=50 * MIB, limit=60 * MIB, trimmed_on_host=9), Reads(0, 0, 0)),
        ]:
            self.assertEqual(advanced(Reads(), last, now), expected, now)


if __name__ == "__main__":
    unittest.main()
