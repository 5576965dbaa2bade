# shellcheck shell=bash
# A command's own cgroup, among systemd's.

has_no_own_cgroup() {
    [ -z "$(find /sys/fs/cgroup -name 'pagetrail-*')" ]
}

has_ended() {
    ! grep -q . "/proc/$1/cmdline"
}

a_login_session_gives_a_cgroup_and_takes_it_along() {
    local sleeper session
    # The host's login scripts and a user's own systemd would only take time.
    rm -f /etc/profile /root/.{bash_,}profile
    systemctl mask --quiet user@.service
    # shellcheck disable=SC2016 # The session's shell expands these.
    runuser --login root -c "cd $PWD"'; echo $XDG_SESSION_ID >session
        pagetrail record -o login.pgt -- sh -c "sleep 999 & echo \$! >sleeper; wait"' 2>login.log &
    await test -s sleeper
    sleeper=$(<sleeper) session=$(<session)
    says '^0::/user.slice/user-0.slice/pagetrail-' cat "/proc/$sleeper/cgroup"
    disown
    systemctl daemon-reload
    says '^[1-9]' cat /sys/fs/cgroup/user.slice/user-0.slice/pagetrail-*/memory.current
    systemctl kill --signal KILL "session-$session.scope"
    await has_ended "$sleeper"
    await has_no_own_cgroup
}

a_units_limits_are_never_left() {
    local scope=(systemd-run --quiet --scope -p TasksMax=infinity)
    local verify=(pagetrail verify --limit 32M -- true)
    refuses 'would leave the service' "${verify[@]}"
    refuses 'escape pids.max' systemd-run --quiet --scope "${verify[@]}"
    refuses 'escape cpu.max' "${scope[@]}" -p CPUQuota=90% "${verify[@]}"
    refuses 'escape cpuset.cpus' "${scope[@]}" -p AllowedCPUs=0 "${verify[@]}"
    refuses 'escape io.max' "${scope[@]}" -p 'IOReadBandwidthMax=/dev/vda 1G' "${verify[@]}"
    refuses 'eBPF policy' "${scope[@]}" -p DevicePolicy=closed "${verify[@]}"
    refuses 'eBPF policy' "${scope[@]}" -p IPAddressDeny=any "${verify[@]}"
    says 'no swap, held' "${scope[@]}" "${verify[@]}"
    await has_no_own_cgroup
}
