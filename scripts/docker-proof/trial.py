"""Tries a limit as an operator would: on the running container, and then across a restart."""

import json
import subprocess
from dataclasses import asdict
from pathlib import Path
from typing import Any

from container import Gone
from life import Life
from recording import Times
from service import Service


def advise(analyzer: Path, trace: Path) -> int | None:
    """The limit in bytes, if there is one."""
    command = [str(analyzer), "advise", "--format", "json", str(trace)]
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=False)
    if not done.stdout:
        raise RuntimeError(f"{' '.join(command)} failed with status {done.returncode}")
    limit = (json.loads(done.stdout).get("need") or {}).get("limit")
    return int(limit["bytes"]) if limit else None


def observe(life: Life, times: Times, limit: int | None = None) -> dict[str, Any]:
    """The two stretches have fixed lengths, whatever is seen in them."""
    start = life.mark()
    if limit and not life.container.set_limit(limit):
        return {"failure": "refused"}
    settled, end = life.mark(times.settling), life.mark(times.steady)
    return {
        "failure": "killed" if end.counters.kills else None,
        "settling": asdict(life.between(start, settled)),
        "steady": asdict(life.between(settled, end)),
        "counters": asdict(end.counters),
    }


def death(life: Life) -> dict[str, Any]:
    if life.container.inspect("OOMKilled") != "true":
        raise RuntimeError(f"it stopped: {life.container.log()}")
    return {"failure": "killed"}


def running(service: Service, folder: Path, limit: int, times: Times) -> dict[str, Any]:
    """A new life goes as the recorded one did, with other requests, and then gets the limit."""
    with Life(service, folder, "trial") as life:
        life.start(backup=True)
        life.mark(times.warm_up)
        try:
            return observe(life, times, limit)
        except Gone:
            return death(life)


def restarted(service: Service, folder: Path, limit: int, times: Times) -> dict[str, Any]:
    """From a cold cache."""
    with Life(service, folder, "restart", limit) as life:
        try:
            life.start(backup=False)
            return observe(life, times)
        except Gone:
            return death(life)
