#!/usr/bin/env python3
"""Prints the constants of tracer/bpf/records.h, and where its fields lie, as Rust.

scripts/build-bpf runs it with the header's path, and clang's dump of record layouts on standard input.
"""

import re
import sys
from collections.abc import Iterator
from pathlib import Path


def constants(header: str) -> Iterator[tuple[str, int]]:
    for name, value in re.findall(r"^#define (\w+) (\d+) *$", header, re.MULTILINE):
        yield name, int(value)
    for body in re.findall(r"^enum \w+ \{(.*?)\}", header, re.MULTILINE | re.DOTALL):
        if "=" in body:
            sys.exit("an enum in records.h gives a value; let them count from zero")
        yield from ((name, at) for at, name in enumerate(re.findall(r"\w+", body)))


def offsets(dump: str, struct: str) -> Iterator[tuple[str, int]]:
    layout = re.search(
        rf"^ +0 \| struct {struct}\n(.*?)sizeof=(\d+)", dump, re.MULTILINE | re.DOTALL
    )
    if not layout:
        sys.exit(f"clang gave no layout for struct {struct}")
    for offset, field in re.findall(r"^ *(\d+) \|   \S.* (\w+)$", layout[1], re.MULTILINE):
        yield field, int(offset)
    yield "END", int(layout[2])


def main(path: Path) -> None:
    header = re.sub(r"/\*.*?\*/", "", path.read_text(), flags=re.DOTALL)
    dump = sys.stdin.read()
    print("// Made from records.h by scripts/build-bpf.\n")
    for name, value in constants(header):
        print(f"pub const {name}: u32 = {value};")
    for struct in re.findall(r"^struct (\w+) \{", header, re.MULTILINE):
        print(f"\npub mod {struct} {{")
        for field, offset in offsets(dump, struct):
            print(f"    pub const {field}: usize = {offset};")
        print("}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
