# shellcheck shell=bash
# The shipped unit, from each package.

unit_is_recording() {
    local run
    run=$(systemctl show -P InvocationID pagetrail)
    [[ $(journalctl "_SYSTEMD_INVOCATION_ID=$run") == *"Recording to"* ]]
}

stop_unit() {
    systemctl stop pagetrail
    says '^success$' systemctl show -P Result pagetrail
}

the_debs_unit_starts_restarts_and_stops() {
    says '^inactive$' systemctl is-active pagetrail
    systemctl start pagetrail
    await unit_is_recording
    systemctl restart pagetrail
    await unit_is_recording
    head -c 1M /dev/zero >/mnt/ext4/seen-by-the-unit
    stop_unit
    pagetrail dump /var/lib/pagetrail --object seen-by-the-unit --format csv >rows
    says '^256$' grep -c seen-by-the-unit rows
    # The recording from before the restart is kept, and whole.
    pagetrail info /var/lib/pagetrail/*/ >/dev/null
}

metrics() {
    exec 3<>/dev/tcp/127.0.0.1/9747 && printf 'GET /metrics HTTP/1.0\r\n\r\n' >&3 && cat <&3
}

metrics_show() {
    [[ $(metrics) == *"pagetrail_pinned_bytes{kind=\"unit\",name=\"$1\""* ]]
}

one_command_gives_metrics() {
    says '^inactive$' systemctl is-active pagetrail
    systemctl enable --now pagetrail-serve
    await metrics_show pagetrail-serve.service
    says '^disabled$' systemctl is-enabled pagetrail
    refuses 'pagetrail advise /var/lib/pagetrail ' pagetrail record --system -o refused.pgt
    systemctl disable --now pagetrail-serve
    says '^success$' systemctl show -P Result pagetrail-serve
    says 'unit +pagetrail-serve.service ' pagetrail advise /var/lib/pagetrail-profiles
    stop_unit
    # With no recorder to follow it runs its own, and so has the only data.
    systemd-run --unit bare-serve pagetrail serve
    await metrics_show bare-serve.service
    refuses 'pagetrail advise /var/lib/pagetrail-profiles$' pagetrail record --system -o refused.pgt
    systemctl stop bare-serve
}

removal_stops_the_unit_and_the_tarballs_starts() {
    systemctl start pagetrail
    dpkg --remove pagetrail >/dev/null
    says '^inactive$' systemctl is-active pagetrail
    tar -C /usr/local --strip-components 1 -xf "${packages:?}"/pagetrail-*.tar.gz
    hash -r
    systemctl daemon-reload
    systemctl start pagetrail
    await unit_is_recording
    says '^/usr/local/bin/' readlink "/proc/$(systemctl show -P MainPID pagetrail)/exe"
    stop_unit
}
