# shellcheck shell=bash
# The recorder's image, run by podman with the arguments that manifest.py makes of the DaemonSet.

POD_UID=0f1e2d3c-4b5a-6978-8796-a5b4c3d2e1f0

build_image() {
    set_up_podman
    "$CHECKOUT/scripts/image-root" /usr/bin context
    podman build --quiet -f "$CHECKOUT/packaging/Containerfile" -t pagetrail-record context >/dev/null
}

# A container that is not root's, placed and linked as the kubelet would. It has 6,000 files in
# a tmpfs, and reads the 256 pages of data/served again and again.
set_up_node() {
    [ ! -d /var/log/pods ] || return 0
    local id
    build_image
    mkdir -p /var/lib/pagetrail /run/pagetrail /var/log/containers "/var/log/pods/shop_api-0_$POD_UID"
    head -c 1M /dev/urandom >data/served
    # shellcheck disable=SC2016 # The container's shell expands these.
    id=$(podman run --detach --user 1000 --cgroup-parent "kubepods-pod${POD_UID//-/_}.slice" busybox \
        sh -c 'for n in $(seq 6000); do : >/dev/shm/$n; done; : >/dev/shm/ready
            while :; do cat /data/served >/dev/null; sleep 1; done')
    ln -s "/var/log/pods/shop_api-0_$POD_UID/app/0.log" "/var/log/containers/api-0_shop_app-$id.log"
    await test -e "/var/lib/containers/storage/overlay-containers/$id/userdata/shm/ready"
}

# record_node ARGUMENT: records a few epochs, leaving out that one of the arguments.
record_node() {
    local all word arguments=()
    read -ra all <<<"${DAEMON_SET:?}"
    for word in "${all[@]}"; do
        [ "$word" = "$1" ] || arguments+=("$word")
    done
    rm -rf /var/lib/pagetrail/*
    podman run --rm "${arguments[@]}" --epoch 4s --duration 12s
}

the_image_records_a_node_with_the_daemon_sets_privileges() {
    set_up_node
    record_node '' 2>node.log || fail "$(<node.log)"
    pagetrail dump /var/lib/pagetrail --pod shop/api-0/app --object /data/served --format csv >rows 2>/dev/null
    says '^256$' sh -c 'grep served rows | cut -d, -f5 | sort -u | wc -l'
    says ',cgroup,[0-9]*$' pagetrail info /var/lib/pagetrail --pod shop/api-0/app --format csv
    pagetrail info /var/lib/pagetrail --pod shop/api-0/app >about
    [[ $(<about) != *'(uncleared'* ]] || fail "$(<about)"
    advised /var/lib/pagetrail --pod shop/api-0/app --best-effort >/dev/null
}

the_daemon_set_fails_with_less() {
    set_up_node
    refuses 'pid namespace' record_node --pid=host
    refuses 'hides page frame numbers' record_node --cap-add=SYS_ADMIN
    # It cannot clear the bits of a process that is not root's, and the trace says so.
    record_node --cap-add=DAC_OVERRIDE 2>node.log || fail "$(<node.log)"
    says '\(uncleared' pagetrail info /var/lib/pagetrail --pod shop/api-0/app
}
