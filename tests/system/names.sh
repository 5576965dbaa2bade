# shellcheck shell=bash
# Recording by name, across restarts.

# record_in_background NAME FLAG...: the trace is NAME.pgt, and the messages go to NAME.log.
record_in_background() {
    # The cases share a folder.
    rm -f "$1.pgt" "$1.log"
    pagetrail record -o "$1.pgt" "${@:2}" 2>"$1.log" &
    recorder=$!
    await grep -q -e 'Recording to' -e error "$1.log"
    says 'Recording to' cat "$1.log"
}

finish_recording() {
    kill -TERM "$recorder"
    wait "$recorder" || fail "the recorder failed: $(<"$1.log")"
    pagetrail dump "$1.pgt" --object /data/ --format csv >"$1.csv" 2>/dev/null
}

# Run N reads the 64 pages of data/NAME-N before all else, and runs 1 to KILLS then die for want of
# memory. The next one ends, and any later one stays.
write_runs() { # NAME KILLS
    mkdir -p data
    for run in $(seq $(($2 + 3))); do head -c 256K /dev/urandom >"data/$1-$run"; done
    : >"data/$1.runs"
    cat >"data/$1.sh" <<END
cd "\${0%/*}"
echo >>$1.runs
run=\$(wc -l <$1.runs)
cat $1-\$run >/dev/null
[ \$run -gt $2 ] || exec dd if=/dev/urandom of=/dev/null bs=200M count=1
[ \$run -gt $(($2 + 1)) ] || exit 0
: >$1.ready
exec sleep 9999
END
}

expect_runs() { # NAME RUN...
    for run in "${@:2}"; do
        says '^64$' sh -c "grep '/data/$1-$run,' $1.csv | cut -d, -f5 | sort -u | wc -l"
    done
}

a_unit_is_awaited_and_followed() {
    write_runs job 2
    printf '%s\n' '[Unit]' StartLimitIntervalSec=0 '[Service]' MemoryMax=32M MemorySwapMax=0 \
        Restart=always "ExecStart=/run/guest/busybox sh $PWD/data/job.sh" >/run/systemd/system/batch-job.service
    refuses 'near:.  --unit batch-job.service' pagetrail record --unit bacth-job
    record_in_background job --unit batch-job
    systemctl start batch-job
    await test -e data/job.ready
    cat data/job-5 >/dev/null
    systemctl stop batch-job
    finish_recording job
    says 'unit batch-job.service is not running; waiting' cat job.log
    expect_runs job 1 2 3 4
    says '^0$' grep -c job-5 job.csv
    says 'doubt,killed' pagetrail advise job.pgt --format csv
}

a_container_is_followed_through_kills_and_a_new_id() {
    local command=(--name web --memory 32m --memory-swap 32m busybox sh /data/web.sh)
    set_up_podman
    write_runs web 2
    podman create --restart on-failure "${command[@]}" >/dev/null
    refuses 'near:.  --container web' pagetrail record --container wbe
    record_in_background web --container web
    podman start web >/dev/null
    await grep -qz '^...$' data/web.runs
    await sh -c '! ls -d /sys/fs/cgroup/machine.slice/libpod-*'
    podman run --detach --replace "${command[@]}" >/dev/null
    await test -e data/web.ready
    cat data/web-5 >/dev/null
    finish_recording web
    expect_runs web 1 2 3 4
    says '^0$' grep -c web-5 web.csv
    says 'doubt,killed' pagetrail advise web.pgt --format csv
    podman rm --force --time 0 web >/dev/null
}
