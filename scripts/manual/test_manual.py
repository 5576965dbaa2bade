"""The manual's check finds each kind of fault, and passes a sound page."""

import tempfile
import unittest
from pathlib import Path

from manual import faults


def faults_of(text: str) -> list[str]:
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, "page.md")
        page.write_text(f"# A `title`\n\n{text}\n")
        return list(faults(page))


def session(shown: str) -> str:
    return f"```shell-session\n$ seq 4 >numbers\n$ cat numbers\n{shown}\n```"


class Check(unittest.TestCase):
    def test_a_sound_page_passes(self) -> None:
        page = "[a](#a-title) [b](page.md#a-title)\n```console\n$ false\n```\n"
        self.assertEqual(faults_of(page + session("1 2\n...\n4")), [])

    def test_each_fault_is_found(self) -> None:
        for text, words in [
            ("[a](other.md)", "leads nowhere"),
            ("[a](page.md#other)", "leads nowhere"),
            ("```sh\nfalse\ntrue\n```", "failed"),
            (session("1\n3"), "did not print `1 3`"),
            (session("3\n...\n2"), "did not print `2`"),
        ]:
            with self.subTest(text):
                (fault,) = faults_of(text)
                self.assertIn(words, fault)


if __name__ == "__main__":
    unittest.main()
