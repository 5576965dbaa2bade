"""What is tried in guests: what a container on one machine cannot show."""

import random
import subprocess
from dataclasses import replace
from pathlib import Path

from image import inside
from records import MIB, Data, Machine, Workload

BRIEF_TENTHS = 10
SQLITE_ROWS = 360_000


def compile_and_prepare(folder: Path) -> None:
    source = Path(__file__).with_name(f"{folder.name}.c")
    subprocess.run(["cc", "-O2", "-w", "-pthread", "-o", folder / folder.name, source], check=True)
    arguments = ["prepare", "0"] if folder.name == "services" else ["prepare"]
    subprocess.run([f"./{folder.name}", *arguments], cwd=folder, check=True)
    for written in "ready", "out":
        (folder / written).symlink_to(f"/scratch/{written}")


def small_files(folder: Path) -> None:
    """15,000 files of 2 to 8 KiB."""
    rng = random.Random(1)
    for number in range(15_000):
        path = folder / "tree" / str(number // 100) / f"{number}.txt"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(rng.randbytes(rng.randrange(2048, 8000) // 2).hex("\n", 40))


def orders(folder: Path) -> None:
    """A table of 160 MiB."""
    table = "create table orders (id integer primary key, total, body)"
    rows = f"select value, value % 997, zeroblob(420) from generate_series(0, {SQLITE_ROWS - 1})"
    inside(folder, f"sqlite3 shop.db '{table}; insert into orders {rows}'")


LIMITS_C = Data("limits", prepare=compile_and_prepare)
SERVICES_C = Data("services", prepare=compile_and_prepare)
SQLITE = Data("sqlite", "sqlite3", orders)


def case(name: str, epoch: str, tenths: int, attach: bool = False) -> Workload:
    """`tenths` of a second is how long it runs on at its end, keeping 4 MiB in use."""
    command, brief = (f"export SERVE={n}; exec ./limits {name}" for n in (tenths, BRIEF_TENTHS))
    flags = f"--epoch {epoch}"
    return Workload(name, LIMITS_C, command, attach=attach, record_flags=flags, brief=brief)


def service(name: str, refusal: str = "") -> Workload:
    return Workload(name, SERVICES_C, f"exec ./services {name} 20 /dev/vda", refusal=refusal)


def look_ups(count: int, rows: int) -> str:
    """SQLite reads rows by key. A tenth of the rows get nearly half of the reads."""
    seeds = f"select 1 union all select seed * 48271 % 2147483647 from seeds limit {count}"
    key = f"cast(pow(seed / 2147483647.0, 3) * {rows} as int)"
    query = f"select sum(total) from seeds cross join orders on id = {key}"
    return f"sqlite3 shop.db 'pragma mmap_size=0; with seeds(seed) as ({seeds}) {query}'"


# Each has one kind of memory that a trace of touched pages does not show.
CASES = [
    case("fallocate", "250ms", 50),
    case("old-tmpfs", "250ms", 80, attach=True),
    case("start-up", "250ms", 80, attach=True),
    case("pipes", "250ms", 50),
    case("brief-pipes", "1s", 120, attach=True),
    case("threads", "500ms", 70),
    case("brief-children", "1500ms", 180, attach=True),
    case("two-snapshots", "2s", 240),
    case("stat", "250ms", 30),
    case("loop", "3s", 340),
    case("write", "250ms", 10),
    case("realloc", "1s", 130),
    case("arena", "1s", 130),
    case("read-and-drop", "250ms", 10),
    replace(
        case("slow-disk", "1s", 80, attach=True),
        write_speed=20_000_000,
        machine=Machine(is_multi_gen=False),
    ),
    Workload("dd", Data("dd"), "exec dd if=/dev/zero of=/scratch/out bs=64k count=3200"),
]

ENDLESS = look_ups(-1, SQLITE_ROWS // 8)
SERVICES = [
    service("random-map"),
    service("plain-map"),
    service("block-device"),
    Workload(
        "loop-and-stream",
        SERVICES_C,
        "exec ./services loop-and-stream 30",
        machine=Machine(is_multi_gen=False),
    ),
    Workload(
        "leak",
        SERVICES_C,
        ": >/scratch/ready; exec ./services leak 600",
        attach=True,
        record_flags="--duration 60s",
        refusal="still-growing",
    ),
    service("dies-early", refusal="unfinished"),
    Workload(
        "thrashing",
        SQLITE,
        f": >/scratch/ready; exec {ENDLESS}",
        attach=True,
        record_flags="--duration 13s --epoch 1s",
        brief=f"timeout 13 {ENDLESS} || [ $? = 124 ]",
        tight=12 * MIB,
    ),
]

UNMODIFIED = [
    Workload("sqlite", SQLITE, "exec " + look_ups(200_000, SQLITE_ROWS)),
    Workload(
        "redis",
        Data("redis", "redis-server"),
        "exec redis-server --bind 127.0.0.1 --dir /scratch --save '' --enable-debug-command yes",
        port=6379,
        client="redis-cli debug populate 100000 key 1000; redis-cli bgsave;"
        " redis-benchmark -q -n 40000 -P 50 -r 100000 setrange key:__rand_int__ 0 x;"
        " until redis-cli info persistence | grep -q bgsave_in_progress:0; do sleep 1; done;"
        " redis-cli info persistence | grep -q last_bgsave_status:ok",
    ),
    Workload(
        "grep",
        Data("grep", "grep", small_files),
        "for word in needle thread; do grep -rF $word tree || [ $? = 1 ]; done",
    ),
]
MACHINES = {
    "": Machine(),
    "-idle": Machine("idle", source="idle"),
    "-classic": Machine("idle", is_multi_gen=False, source="idle"),
}
PROGRAMS = [
    replace(program, name=program.name + suffix, machine=machine)
    for program in UNMODIFIED
    for suffix, machine in MACHINES.items()
]

SETS = {"cases": CASES, "services": SERVICES, "programs": PROGRAMS}
BY_NAME = {workload.name: workload for workloads in SETS.values() for workload in workloads}
