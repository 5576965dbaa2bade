"""Unpacks Debian's packages into a root folder. Nothing is installed, and no script of theirs runs.

Each service gets a root of its own, because a file's pages are charged to whoever reads them first.
"""

import shutil
import subprocess
from pathlib import Path

BASE = ["dash", "coreutils", "tar"]
NOBODY = 65534


def unpack(root: Path, packages: str) -> None:
    """Makes `root`, unless it is there, from the packages and all that they depend on."""
    if root.exists():
        return
    partial = root.with_suffix(".partial")
    archives = partial / "archives"
    (archives / "partial").mkdir(parents=True, exist_ok=True)
    options = ["Dir::State::status=/dev/null", f"Dir::Cache={archives}", "Debug::NoLocking=1"]
    options += [f"Dir::Cache::archives={archives}", "APT::Sandbox::User=root"]
    apt = ["apt-get", "-qq", "--download-only", "--no-install-recommends"]
    apt += [f"-o{option}" for option in options]
    subprocess.run([*apt, "install", *BASE, *packages.split()], check=True)
    for package in archives.glob("*.deb"):
        subprocess.run(["dpkg-deb", "-x", package, partial], check=True)
    shutil.rmtree(archives)
    etc = partial / "etc"
    (etc / "passwd").write_text(f"nobody:x:{NOBODY}:{NOBODY}::/data:/bin/sh\n")
    (etc / "group").write_text(f"nogroup:x:{NOBODY}:\n")
    # Docker mounts its own over these.
    for name in "hosts", "hostname", "resolv.conf":
        (etc / name).touch()
    partial.rename(root)
