# shellcheck shell=bash
# One recording of four containers, against a recording of each alone and against the kernel.
#
# The traces are copied to /mnt/shared, if the guest has one.

SERVICES=(orders sessions web backup)
# Just over the 12 epochs that advice on a running service asks for.
RUN_SECONDS=65
REFAULTS_PER_SECOND=100

# Each service does the same work every second. `orders` and `backup` share a file.
write_services() {
    cat >data/orders.sh <<'END'
seeds='select random() % 1000 union all select random() from s limit 1500'
while echo "with s(n) as ($seeds) select sum(total) from s cross join orders on id = abs(n) % 80000;"
do sleep 1; done | sqlite3 -readonly /data/shop.db >/dev/null
END
    cat >data/sessions.sh <<'END'
exec perl -e '$s{$_} = "x" x 2000 for 1 .. 20000; while (sleep 1) { substr $s{1 + int rand 20000}, 0, 1, "y" for 1 .. 2000 }'
END
    cat >data/web.sh <<'END'
httpd -p 127.0.0.1:8080 -h /data/site
while :; do for page in 0 1 2 3 4 5; do
    wget -q -O /dev/null "http://127.0.0.1:8080/${page}0" "http://127.0.0.1:8080/${page}1" || exit
    sleep 1
done; done
END
    cat >data/backup.sh <<'END'
while :; do for part in 0 4 8 12 16 20; do
    dd if=/data/shop.db bs=1M skip=$part count=4 2>/dev/null | tail -c 20000 | /usr/bin/xz -3 >/dev/null || exit
    sleep 1
done; done
END
    mkdir -p data/site services/bin
    for page in {0..5}{0,1}; do fallocate -l 1536K "data/site/$page"; done
    sqlite3 data/shop.db 'create table orders (id integer primary key, total, body);
        insert into orders select value, value % 997, zeroblob(420) from generate_series(0, 79999)'
    ldd /usr/bin/{sqlite3,perl,xz} | grep -o '/[^ :]*' | sort -u | xargs cp --parents -t services
    cp -P root/bin/* services/bin
    tar -C services -c . | podman import --quiet - services >/dev/null
}

create_service() { # NAME LIMIT [CONTAINER]
    local id
    id=$(podman create --name "${3:-$1}" --memory "$2" --memory-swap "$2" services sh "/data/$1.sh")
    cgroups[${3:-$1}]=/sys/fs/cgroup/machine.slice/libpod-$id.scope
}

run_services() { # CONTAINER...
    sync
    echo 3 >/proc/sys/vm/drop_caches
    podman start "$@" >/dev/null
    sleep $RUN_SECONDS
}

stop_services() { # CONTAINER...
    for container; do
        echo 1 >"${cgroups[$container]}/cgroup.kill"
    done
    await sh -c '! ls -d /sys/fs/cgroup/machine.slice/libpod-*'
}

record_services() { # TRACE TARGET CONTAINER...
    record_in_background "$1" "$2"
    run_services "${@:3}"
    kill -TERM "${recorder:?}"
    wait "$recorder" || fail "the recorder failed: $(<"$1.log")"
    [ ! -d /mnt/shared ] || cp "$1".{pgt,log} /mnt/shared
    stop_services "${@:3}"
}

advised() {
    pagetrail advise "$@" --format csv >advice.csv || fail "advise $* failed: $(<advice.csv)"
    grep '^limit,' advice.csv | cut -d, -f5 | grep . || fail "no limit for $*: $(<advice.csv)"
}

# Runs services that share no data under the limits from the recording of all four.
try_limits() { # NAME...
    local service cgroup refaults budget=$((RUN_SECONDS * REFAULTS_PER_SECOND))
    for service; do
        create_service "$service" "${together[$service]}" "$service-limited"
    done
    run_services "${@/%/-limited}"
    for service; do
        cgroup=${cgroups[$service-limited]}
        says "^${together[$service]}\$" cat "$cgroup/container/memory.max"
        says 'oom_kill 0' cat "$cgroup/memory.events"
        refaults=$(awk '/^workingset_refault/ { sum += $2 } END { print sum }' "$cgroup/memory.stat")
        echo "$service: $refaults refaults under $((together[$service] >> 20)) MiB, of $budget allowed"
        [ "$refaults" -le $budget ] || misses+=("$service")
    done
    stop_services "${@/%/-limited}"
}

four_containers_at_once_get_the_limits_of_each_alone() {
    local -A cgroups together
    local service alone misses=()
    set_up_podman
    write_services
    for service in "${SERVICES[@]}"; do
        create_service "$service" 256m
    done
    record_services node --system "${SERVICES[@]}"
    for service in "${SERVICES[@]}"; do
        record_services "$service" "--container=$service" "$service"
    done
    says 'Its limit is now 256 MiB' pagetrail advise orders.pgt
    for service in "${SERVICES[@]}"; do
        together[$service]=$(advised node.pgt --container "$service")
        alone=$(advised "$service.pgt")
        echo "$service: $((together[$service] >> 20)) MiB among four, $((alone >> 20)) MiB alone"
        ((10 * together[$service] >= 9 * alone && 10 * together[$service] <= 11 * alone)) || misses+=("$service")
    done
    try_limits orders sessions
    try_limits web backup
    [ ${#misses[@]} -eq 0 ] || fail "these missed the target: ${misses[*]}"
}
