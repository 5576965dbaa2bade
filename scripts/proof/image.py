"""Builds the disk that workloads run from: Debian's packages, unpacked, and their input.

As in a container, programs and libraries are then read from a block device and charged to the cgroup.
"""

import os
import shutil
import stat
import subprocess
from collections.abc import Iterable
from pathlib import Path

from records import Data

BASE_PACKAGES = "busybox-static dash coreutils grep"
PATH = "/usr/sbin:/usr/bin:/sbin:/bin"
DEVICES = {"null": os.makedev(1, 3), "urandom": os.makedev(1, 9)}
SIZE = "2G"


def inside(folder: Path, script: str) -> None:
    """Runs the unpacked programs on the host, in a data folder."""
    root = str(folder.parent.parent)
    command = ["/usr/sbin/chroot", root, "/bin/sh", "-ec", f"cd /data/{folder.name}; {script}"]
    subprocess.run(command, env={"PATH": PATH}, stdout=subprocess.DEVNULL, check=True)


def unpack(work: Path, packages: set[str]) -> None:
    """Unpacks packages and all that they depend on. Nothing is installed, and no script runs."""
    archives = work / "packages"
    (archives / "partial").mkdir(parents=True, exist_ok=True)
    options = ["Dir::State::status=/dev/null", f"Dir::Cache={work}", "Debug::NoLocking=1"]
    options += [f"Dir::Cache::archives={archives}", "APT::Sandbox::User=root"]
    apt = ["apt-get", "-qq", "--download-only", "--no-install-recommends"]
    subprocess.run([*apt, *(f"-o{o}" for o in options), "install", *packages], check=True)
    for package in archives.glob("*.deb"):
        subprocess.run(["dpkg-deb", "-x", package, work / "root"], check=True)
        package.unlink()


def furnish(root: Path) -> None:
    """Adds the little that installing the packages would have."""
    for name in "dev", "proc", "sys", "tmp", "scratch":
        (root / name).mkdir(exist_ok=True)
        (root / name).chmod(0o1777)
    for name, device in DEVICES.items():
        if not (root / "dev" / name).exists():
            os.mknod(root / "dev" / name, stat.S_IFCHR, device)
            (root / "dev" / name).chmod(0o666)
    (root / "etc/hosts").write_text("127.0.0.1 localhost guest\n")


def build(work: Path, wanted: Iterable[Data]) -> Path:
    """Returns the image, after adding whatever it lacks. Remove root/data/NAME to remake that."""
    root, image, listed = work / "root", work / "image", work / "unpacked"
    missing = {data for data in wanted if not (root / "data" / data.name).exists()}
    if missing:
        image.unlink(missing_ok=True)
        have = set(listed.read_text().split()) if listed.exists() else set()
        packages = set(" ".join([BASE_PACKAGES, *(data.packages for data in missing)]).split())
        if packages - have:
            unpack(work, packages - have)
            furnish(root)
            listed.write_text(" ".join(packages | have))
    for data in missing:
        folder = root / "data" / data.name
        folder.mkdir(parents=True)
        try:
            data.prepare(folder)
        except BaseException:
            shutil.rmtree(folder)
            raise
    if not image.exists():
        partial = image.with_suffix(".partial")
        partial.unlink(missing_ok=True)
        mkfs = ["/sbin/mkfs.ext4", "-q", "-b", "4096", "-d", str(root), str(partial), SIZE]
        subprocess.run(mkfs, stdout=subprocess.DEVNULL, check=True)
        partial.rename(image)
    return image
