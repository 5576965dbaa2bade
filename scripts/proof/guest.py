"""The guest's half of the proof: runs workloads under limits, and records them.

usage: guest.py JOB...   where JOB is search:NAME, record:NAME or try:NAME:BYTES

Started by proof.py, whose results are at /mnt/shared and whose image is at /mnt/image.
"""

import contextlib
import math
import os
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

from image import PATH
from records import MIB, PAGE, Results, Run, Workload
from search import next_limit
from workloads import BY_NAME

SHARED = Path("/mnt/shared")
ROOT = Path("/mnt/image")
MEMORY = Path("/mnt/tmpfs")
LOG = MEMORY / "log"
CGROUP = Path("/sys/fs/cgroup/proof")
# A run is stopped once it is this many pages over its budget, or takes this many times as long.
HOPELESS_PAGES = 10_000
HOPELESS_TIME = 10
POLL_SECONDS = 0.1
SAMPLE_SECONDS = 1

Process = subprocess.Popen[bytes]


def counters(name: str) -> dict[str, int]:
    lines = (CGROUP / name).read_text().splitlines()
    return {key: int(value) for key, value in map(str.split, lines)}


def pages_read() -> int:
    """From the guest's disks. This script and the recorder come from elsewhere."""
    words = Path("/proc/vmstat").read_text().split()
    return int(words[words.index("pgpgin") + 1]) * 1024 // PAGE


def start_afresh(workload: Workload, limit: int) -> None:
    """Makes an empty cgroup, and leaves nothing of an earlier run, in the page cache either."""
    if CGROUP.exists():
        while counters("cgroup.events")["populated"]:
            for pid in (CGROUP / "cgroup.procs").read_text().split():
                with contextlib.suppress(ProcessLookupError):
                    os.kill(int(pid), signal.SIGKILL)
            time.sleep(POLL_SECONDS)
        CGROUP.rmdir()
    litter = [path for name in ("scratch", "tmp", "dev/shm") for path in (ROOT / name).iterdir()]
    for path in [*litter, LOG]:
        shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)
    CGROUP.mkdir()
    (CGROUP / "memory.max").write_text(str(limit or "max"))
    if workload.write_speed:
        (CGROUP.parent / "cgroup.subtree_control").write_text("+io")
        disk = ROOT.stat().st_dev
        setting = f"{os.major(disk)}:{os.minor(disk)} wbps={workload.write_speed}"
        (CGROUP / "io.max").write_text(setting)
    os.sync()
    Path("/proc/sys/vm/drop_caches").write_text("3")


def in_image(workload: Workload, script: str) -> list[str]:
    script = f"cd /data/{workload.data.name}; ulimit -n 4096; {script}"
    return [f"{ROOT}/bin/busybox", "chroot", str(ROOT), "/bin/sh", "-ec", script]


def spawn(command: list[str], confined: bool = False) -> Process:
    def join() -> None:
        (CGROUP / "cgroup.procs").write_text("0")

    with LOG.open("ab") as log:
        return subprocess.Popen(
            command,
            env={"PATH": PATH, "HOME": "/scratch"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=log,
            start_new_session=True,
            preexec_fn=join if confined else None,  # noqa: PLW1509 (there are no threads)
        )


def is_listening(port: int) -> bool:
    return f":{port:04X} 00000000:0000 0A" in Path("/proc/net/tcp").read_text()


def drive(workload: Workload, main: Process, go_on: Callable[[], bool] = lambda: True) -> bool:
    """Gives a server its load and ends it. Returns whether all of the work was done."""
    client, served = None, not workload.client
    sample = time.monotonic()
    while main.poll() is None:
        if not served and client is None and is_listening(workload.port):
            client = spawn(in_image(workload, workload.client))
        if not served and client and client.poll() is not None:
            if client.returncode:
                break
            served = True
            os.kill(int((ROOT / "scratch/main").read_text()), signal.SIGTERM)
        if time.monotonic() >= sample:
            sample += SAMPLE_SECONDS
            if not go_on():
                break
        time.sleep(POLL_SECONDS)
    for process in client, main:
        if process and process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
    return served and main.returncode == 0


def main_command(workload: Workload, script: str) -> list[str]:
    return in_image(workload, f"echo $$ >/scratch/main; {script}" if workload.client else script)


def failure(what: str) -> SystemExit:
    return SystemExit(f"{what} failed:\n{LOG.read_text(errors='replace')[-2000:]}")


def measure(workload: Workload, results: Results, limit: int) -> None:
    ample = results.runs()[0] if limit else None
    most_read = ample.read + results.budget() + HOPELESS_PAGES if ample else math.inf
    most_seconds = HOPELESS_TIME * ample.seconds if ample else math.inf
    start_afresh(workload, limit)
    read_before = pages_read()
    samples: list[tuple[int, int]] = []
    end = "killed"

    def go_on() -> bool:
        nonlocal end
        stat, charge = counters("memory.stat"), int((CGROUP / "memory.current").read_text())
        cache = stat["active_file"] + stat["inactive_file"] + stat["slab_reclaimable"]
        samples.append((charge - cache, cache))
        if pages_read() - read_before > most_read or time.monotonic() - began > most_seconds:
            end = "stopped"
        return end != "stopped" and not counters("memory.events")["oom_kill"]

    began = time.monotonic()
    script = workload.brief or workload.command
    done = drive(workload, spawn(main_command(workload, script), confined=True), go_on)
    seconds = round(time.monotonic() - began, 1)
    if not done and not limit:
        raise failure(f"{workload.name}, without a limit,")
    go_on()
    if counters("memory.events")["oom_kill"]:
        end = "killed"
    elif done:
        end = "done"
    # Before Linux 5.19 there are only the samples.
    peak_file = CGROUP / "memory.peak"
    peak = int(peak_file.read_text()) if peak_file.exists() else max(map(sum, samples))
    greatest = map(max, zip(*samples, strict=True))
    run = Run(limit, end, pages_read() - read_before, seconds, peak, *greatest)
    results.add(run)
    place = f"{limit // MIB} MiB" if limit else f"no limit, peak {peak // MIB} MiB"
    print(f"{workload.name} at {place}: {end}, {run.read} pages read, {seconds} s", flush=True)


def try_limit(workload: Workload, results: Results, limit: int) -> None:
    """What is read again varies between runs, so one that is over its budget is run twice more."""
    measure(workload, results, limit)
    run = results.runs()[limit]
    if run.end == "done" and not results.holds(run):
        for _ in range(2):
            measure(workload, results, limit)


def record(workload: Workload, results: Results) -> None:
    recorder, trace = MEMORY / "pagetrail-record", MEMORY / "trace.pgt"
    if not recorder.exists():
        shutil.copy(SHARED / recorder.name, recorder)
    start_afresh(workload, workload.tight)
    command = main_command(workload, workload.command)
    recording = [str(recorder), "-o", str(trace), *workload.record_flags.split()]
    recording += ["--source", workload.machine.source]
    if workload.attach:
        main = spawn(command, confined=True)
        while main.poll() is None and not (ROOT / "scratch/ready").exists():
            time.sleep(POLL_SECONDS)
        # Here the recorder takes longer to start than a short case lives.
        (CGROUP / "cgroup.freeze").write_text("0" if workload.tight else "1")
        watcher = spawn([*recording, "--cgroup", str(CGROUP)])
        while watcher.poll() is None and b"Recording to" not in LOG.read_bytes():
            time.sleep(POLL_SECONDS)
        (CGROUP / "cgroup.freeze").write_text("0")
        drive(workload, main, lambda: watcher.poll() is None)
        watcher.send_signal(signal.SIGINT)
        done = watcher.wait() == 0 and main.returncode <= 0
        done &= not counters("memory.events")["oom_kill"]
    else:
        done = drive(workload, spawn([*recording, "--", *command]))
        # Such a one may die.
        done |= bool(workload.refusal) and trace.exists()
    if not done:
        raise failure(f"recording {workload.name}")
    shutil.copy(LOG, results.trace().with_suffix(".log"))
    shutil.move(trace, results.trace())
    print(f"recorded {workload.name}", flush=True)


def main() -> None:
    for folder in "proc", "sys", "dev":
        subprocess.run(["mount", "--rbind", f"/{folder}", ROOT / folder], check=True)
    for job in sys.argv[1:]:
        verb, name, *size = job.split(":")
        workload, results = BY_NAME[name], Results(SHARED / name)
        if verb == "try":
            try_limit(workload, results, int(size[0]))
        elif verb == "search":
            while (limit := next_limit(results)) is not None:
                measure(workload, results, limit)
        else:
            record(workload, results)


if __name__ == "__main__":
    main()
