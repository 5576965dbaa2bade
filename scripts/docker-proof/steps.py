"""The steps for one service. Each keeps what it finds in NAME.json, and is not done twice."""

import json
import time
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import life
import recording
import smallest
import trial
from container import MIB
from service import Service


@dataclass
class Run:
    service: Service
    half: str
    folder: Path
    recorder: Path
    analyzer: Path
    times: recording.Times

    def __post_init__(self) -> None:
        self.work = self.folder / "work" / self.service.name
        self.trace = self.folder / self.half / f"{self.service.name}.pgt"
        self.thin_trace = self.trace.with_suffix(".thin.pgt")
        self.file = self.trace.with_suffix(".json")
        self.found: dict[str, Any] = json.loads(self.file.read_text()) if self.file.exists() else {}

    def keep(self, news: str, **found: Any) -> None:
        self.found.update(found)
        self.file.parent.mkdir(parents=True, exist_ok=True)
        partial = self.file.with_suffix(".partial")
        partial.write_text(json.dumps(self.found, indent=1) + "\n")
        partial.rename(self.file)
        print(f"{time.strftime('%T')} {self.service.name}: {news}", flush=True)

    def prepare(self) -> None:
        life.prepare(self.service, self.work)

    def truth(self) -> None:
        """Records, and then searches in the same life."""
        if "smallest_mib" in self.found:
            return
        self.prepare()
        with ExitStack() as lives:
            first = lives.enter_context(life.Life(self.service, self.work, "recorded"))
            first.start(backup=True)
            first.mark(self.times.warm_up)
            if "no_limit" not in self.found:
                self.trace.parent.mkdir(parents=True, exist_ok=True)
                seen = recording.record(first, self.recorder, self.trace, self.times)
                recording.watch(first, self.recorder, self.thin_trace, self.times, "--max-cpu=1%")
                self.keep("recorded", **seen, curve=[])
            prober = smallest.Prober(first, lives, self.found["budget_pages_a_second"])

            def works(mib: int) -> bool:
                curve = self.found["curve"]
                if not (point := next((p for p in curve if p["limit_mib"] == mib), None)):
                    point = prober.probe(mib)
                    self.keep(f"{mib} MiB: {point['verdict']}", curve=[*curve, point])
                return bool(point["verdict"] == "works")

            mib = smallest.search(works, self.service.least_mib)
            self.keep(f"the smallest limit is {mib} MiB", smallest_mib=mib)

    def advise(self) -> None:
        """This alone is done each time, since the model may have changed."""
        limit, thin = (trial.advise(self.analyzer, it) for it in (self.trace, self.thin_trace))
        self.keep(f"advised {limit // MIB} MiB" if limit else "no number", advised=limit, thin=thin)

    def trials(self) -> dict[str, Any]:
        """Those of the present advice."""
        key = f"{self.found['advised']} bytes, after {self.times.settling} s"
        trials: dict[str, Any] = self.found.setdefault("trials", {}).setdefault(key, {})
        return trials

    def trial(self) -> None:
        if "advised" not in self.found:
            self.advise()
        limit = self.found["advised"]
        if limit:
            self.prepare()
            seen = self.trials()
            for name, attempt in ("running", trial.running), ("restarted", trial.restarted):
                if name not in seen:
                    seen[name] = attempt(self.service, self.work, limit, self.times)
                    self.keep(f"tried, {name}")
