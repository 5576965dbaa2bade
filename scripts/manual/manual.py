"""Checks the manual against the `pagetrail` on PATH.

- Links lead to a file and a heading, and so do the pages that the source names.
- The commands of `sh` blocks succeed.
- Those of `shell-session` blocks print what the block shows, where `...` stands for anything.

A page's commands run in order, in a folder of their own that has samples/ and tests/. `console`
blocks need root or a workload, and are not run.
"""

import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^```(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text()), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


def leads_somewhere(link: str, page: Path) -> bool:
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def commands(text: str) -> Iterator[tuple[str, str]]:
    """Each command to run, with what the page shows of its output."""
    for language, body in BLOCK.findall(text):
        if language == "sh":
            yield body, ""
        elif language == "shell-session":
            for step in re.split(r"^\$ ", body, flags=re.MULTILINE)[1:]:
                command, _, shown = step.partition("\n")
                yield command, shown


def first_missing(shown: str, printed: str) -> str | None:
    """The first stretch of `shown` that was not printed in its turn. Spacing may differ."""
    rest = " ".join(printed.split())
    for part in shown.split("..."):
        stretch = " ".join(part.split())
        if stretch not in rest:
            return stretch
        rest = rest[rest.index(stretch) + len(stretch) :]
    return None


def faults(page: Path) -> Iterator[str]:
    text = page.read_text()
    for link in re.findall(r"\]\(([^):]+)\)", BLOCK.sub("", text)):
        if not leads_somewhere(link, page):
            yield f"the link to {link} leads nowhere"
    with tempfile.TemporaryDirectory() as folder:
        for name in ("samples", "tests"):
            Path(folder, name).symlink_to(ROOT / name)
        for command, shown in commands(text):
            run = subprocess.run(
                ["bash", "-euo", "pipefail", "-c", command],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                check=False,
            )
            if run.returncode != 0:
                yield f"`{command}` failed:\n{run.stdout[-2000:]}"
            elif missing := first_missing(shown, run.stdout):
                yield f"`{command}` did not print `{missing}`, but:\n{run.stdout[:4000]}"


def mentions() -> Iterator[str]:
    """Pages that the source sends its reader to, and that are not there."""
    grep = ["git", "grep", "-IoE", r"\bdocs/[a-z/-]+\.md(#[a-z-]+)?", ":!*.md"]
    for line in subprocess.check_output(grep, cwd=ROOT, text=True).splitlines():
        if not leads_somewhere(line.partition(":")[2], ROOT / "README.md"):
            yield f"{line} is not there"


def main() -> int:
    results = {"the source": list(mentions())}
    for page in sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/**/*.md")]):
        results[str(page.relative_to(ROOT))] = list(faults(page))
    for name, found in results.items():
        for fault in found:
            print(f"{name}: {fault}")
    failed = sum(bool(found) for found in results.values())
    print(f"docs: {len(results) - failed} passed, {failed} failed")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
