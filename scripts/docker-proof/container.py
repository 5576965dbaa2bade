"""One Docker container with no network, and what the kernel counts for it (version 1 cgroups)."""

import ctypes
import os
import socket
import subprocess
import time
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from packages import NOBODY

MIB = 1 << 20
PAGE = 4096
IMAGE = "pagetrail-proof"
CGROUPS = Path("/sys/fs/cgroup")
CLONE_NEWNET = 0x40000000


def docker(*arguments: str) -> str:
    done = subprocess.run(["docker", *arguments], capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(f"docker {arguments[0]}: {done.stderr.strip()}")
    return done.stdout.strip()


def make_image() -> None:
    """The image is empty: programs are mounted from the disk, so no storage driver caches them."""
    if not docker("images", "-q", IMAGE):
        empty_archive = bytes(10240)
        command = ["docker", "import", "-", IMAGE]
        subprocess.run(command, input=empty_archive, stdout=subprocess.DEVNULL, check=True)


def drop_from_cache(folder: Path) -> None:
    for parent, _, names in os.walk(folder):
        for path in (Path(parent, name) for name in names):
            if path.is_file() and not path.is_symlink():
                with path.open("rb") as file:
                    os.fdatasync(file)
                    os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def fields(path: Path) -> dict[str, int]:
    pairs = (line.split() for line in path.read_text().splitlines())
    return {name.rstrip(":"): int(value) for name, value in pairs}


class Gone(Exception):
    """The container has stopped."""


@dataclass(frozen=True)
class Counters:
    """Sizes are in bytes."""

    seconds: float
    cpu_seconds: float
    kills: int
    usage: int
    peak: int
    kernel: int
    stat: dict[str, int]


class Container:
    """Runs programs from `folder`/root, as nobody, on `folder`/data."""

    def __init__(self, folder: Path) -> None:
        self.name = f"{IMAGE}-{folder.name}"
        self.root, self.data = folder / "root", folder / "data"
        self.id, self.pid = "", 0

    def options(self) -> list[str]:
        options = ["--network=none", f"--user={NOBODY}:{NOBODY}", "--workdir=/data"]
        # Beside the machine's other work, not under Docker's one share of it, so as to keep pace.
        options += ["--cgroup-parent=/", "--cpu-shares=8192"]
        options.append("--cap-add=IPC_LOCK")  # For root alone, to follow a hint.
        options += [f"--volume={self.data}:/data", f"--volume={self.data}/tmp:/tmp"]
        for name in "bin", "sbin", "lib", "lib64", "usr", "etc":
            if (self.root / name).exists():
                options.append(f"--volume={self.root / name}:/{name}:ro")
        return [*options, f"--name={self.name}", IMAGE, "/bin/sh", "-ec"]

    def run_once(self, script: str, lines: Iterable[bytes] = ()) -> None:
        """Runs a script to its end, with `lines` in the pipe /data/in."""
        self.start(script)
        if lines:
            with (self.data / "in").open("wb") as pipe:
                pipe.writelines(lines)
        if docker("wait", self.name) != "0":
            raise RuntimeError(f"{script}: {self.log()}")
        self.remove()

    def start(self, script: str, limit: int | None = None) -> None:
        self.remove()
        limits = [f"--memory={limit}", f"--memory-swap={limit}"] if limit else []
        self.id = docker("run", "--detach", *limits, *self.options(), script)
        self.pid = int(self.inspect("Pid"))

    def execute(self, script: str, user: int = NOBODY) -> None:
        docker("exec", f"--user={user}:{user}", self.name, "/bin/sh", "-ec", script)

    def inspect(self, field: str) -> str:
        return docker("inspect", "--format={{.State." + field + "}}", self.name)

    def log(self) -> str:
        command = ["docker", "logs", "--tail=10", self.name]
        return subprocess.check_output(command, stderr=subprocess.STDOUT, text=True)

    def remove(self) -> None:
        if docker("ps", "--all", "--quiet", f"--filter=name=^{self.name}$"):
            docker("stop", "--time=60", self.name)
            docker("rm", self.name)

    def set_limit(self, limit: int) -> bool:
        """False if the kernel cannot reclaim that much. Version 2 would kill instead."""
        for _ in range(3):
            try:
                docker("update", f"--memory={limit}", f"--memory-swap={limit}", self.name)
                return True
            except RuntimeError as error:
                if self.inspect("Running") != "true":
                    raise Gone from error
                if "unable to set memory limit" not in str(error) and "busy" not in str(error):
                    raise
                time.sleep(1)
        return False

    def connect(self, port: int) -> socket.socket:
        """Connects to the container's own loopback interface, from outside its cgroup."""

        def socket_inside() -> socket.socket:
            with open(f"/proc/{self.pid}/ns/net") as namespace:
                if ctypes.CDLL(None, use_errno=True).setns(namespace.fileno(), CLONE_NEWNET):
                    raise OSError(ctypes.get_errno(), "setns")
            return socket.socket()

        with ThreadPoolExecutor(1) as thread:
            connection = thread.submit(socket_inside).result()
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.connect(("127.0.0.1", port))
        return connection

    def memory(self, name: str) -> int:
        return int((CGROUPS / "memory" / self.id / f"memory.{name}").read_text())

    def bytes_read(self) -> int:
        """From devices, by its processes and the children that they have waited for.

        blkio is of no use: it counts nothing until a cgroup is throttled.
        """
        read = 0
        for pid in (CGROUPS / "memory" / self.id / "cgroup.procs").read_text().split():
            with suppress(FileNotFoundError, ProcessLookupError):
                read += fields(Path("/proc", pid, "io"))["read_bytes"]
        return read

    def counters(self) -> Counters:
        memory, cpu = (CGROUPS / kind / self.id for kind in ("memory", "cpuacct"))
        try:
            stat = fields(memory / "memory.stat")
            os.stat(f"/proc/{self.pid}/ns/net")
            return Counters(
                seconds=time.monotonic(),
                cpu_seconds=int((cpu / "cpuacct.usage").read_text()) / 1e9,
                kills=fields(memory / "memory.oom_control")["oom_kill"],
                usage=self.memory("usage_in_bytes"),
                peak=self.memory("max_usage_in_bytes"),
                kernel=self.memory("kmem.usage_in_bytes"),
                stat={
                    name: n for name, n in stat.items() if not name.startswith(("total", "hier"))
                },
            )
        except OSError as error:
            raise Gone from error
