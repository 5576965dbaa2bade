# shellcheck shell=bash
# A cluster of one tainted node: etcd, the API server, the controllers, the scheduler, the kubelet and
# containerd, from what scripts/check-system has fetched. Its images come from files.

NODE_IP=10.9.0.1
CLUSTER=/mnt/ext4/cluster

kubectl() { "$CLUSTER/bin/kubectl" --kubeconfig "$CLUSTER/admin" --cache-dir "$CLUSTER/cache" "$@"; }

# An emulated processor has no time for collecting garbage.
start() { systemd-run --quiet --collect --unit "$1" --setenv GOGC=200 --setenv "PATH=$CLUSTER/bin:$PATH" "${@:2}"; }

set_up_network() {
    xz -dc "${MODULES:?}/drivers/net/veth.ko.xz" >veth.ko
    /run/guest/busybox insmod veth.ko
    /run/guest/busybox ip address add $NODE_IP/32 dev lo
    mkdir -p /etc/cni/net.d
    echo '{"cniVersion": "0.4.0", "name": "pods", "type": "ptp",
        "ipam": {"type": "host-local", "subnet": "10.9.1.0/24", "routes": [{"dst": "0.0.0.0/0"}]}}' \
        >/etc/cni/net.d/pods.conf
}

start_control_plane() {
    local common=(--kubeconfig "$CLUSTER/admin" --leader-elect=false --secure-port 0)
    openssl ecparam -name prime256v1 -genkey -noout -out "$CLUSTER/key"
    openssl req -x509 -key "$CLUSTER/key" -subj /CN=cluster -addext subjectAltName=IP:127.0.0.1 -out "$CLUSTER/certificate"
    local token
    token=$(openssl rand -hex 16)
    echo "$token,admin,1,system:masters" >"$CLUSTER/tokens"
    cat >"$CLUSTER/admin" <<END
---
{apiVersion: v1, kind: Config, current-context: c, contexts: [{name: c, context: {cluster: c, user: u}}],
 clusters: [{name: c, cluster: {server: "https://127.0.0.1:6443", certificate-authority: $CLUSTER/certificate}}],
 users: [{name: u, user: {token: "$token"}}]}
END
    start etcd "$CLUSTER/bin/etcd" --data-dir /mnt/tmpfs/etcd --heartbeat-interval 1000 --election-timeout 5000
    start api -p Restart=on-failure "$CLUSTER/bin/kube-apiserver" --etcd-servers http://127.0.0.1:2379 \
        --bind-address 127.0.0.1 --advertise-address $NODE_IP --service-cluster-ip-range 10.9.2.0/24 \
        --tls-cert-file "$CLUSTER/certificate" --tls-private-key-file "$CLUSTER/key" --token-auth-file "$CLUSTER/tokens" \
        --service-account-key-file "$CLUSTER/key" --service-account-signing-key-file "$CLUSTER/key" \
        --service-account-issuer cluster --kubelet-preferred-address-types InternalIP --allow-privileged \
        --endpoint-reconciler-type none --enable-priority-and-fairness=false --watch-cache=false
    await answers "$token"
    start controllers -p Restart=on-failure "$CLUSTER/bin/kube-controller-manager" "${common[@]}" \
        --controllers daemonset,serviceaccount
    start scheduler -p Restart=on-failure "$CLUSTER/bin/kube-scheduler" "${common[@]}"
}

answers() {
    sleep 3
    curl --silent --fail --cacert "$CLUSTER/certificate" --header "Authorization: Bearer $1" https://127.0.0.1:6443/readyz
}

# configure_node CGROUP-DRIVER CGROUP-ROOT
configure_node() {
    cat >"$CLUSTER/containerd.toml" <<END
version = 2
root = "$CLUSTER/containerd"
[plugins."io.containerd.grpc.v1.cri"]
sandbox_image = "localhost/pause:latest"
cni.bin_dir = "$CLUSTER/bin"
[plugins."io.containerd.grpc.v1.cri".containerd.runtimes.runc]
runtime_type = "io.containerd.runc.v2"
options.SystemdCgroup = $([ "$1" = systemd ] && echo true || echo false)
END
    cat >"$CLUSTER/kubelet.yaml" <<END
---
{apiVersion: kubelet.config.k8s.io/v1beta1, kind: KubeletConfiguration, cgroupDriver: $1, cgroupRoot: $2,
 authentication: {anonymous: {enabled: true}, webhook: {enabled: false}}, authorization: {mode: AlwaysAllow},
 tlsCertFile: $CLUSTER/certificate, tlsPrivateKeyFile: $CLUSTER/key, resolvConf: "", makeIPTablesUtilChains: false,
 localStorageCapacityIsolation: false, evictionHard: {memory.available: 50Mi}, imageGCHighThresholdPercent: 100,
 registerWithTaints: [{key: dedicated, effect: NoExecute}]}
END
    cat >"$CLUSTER/node" <<END
containerd --config $CLUSTER/containerd.toml &
until ctr version; do sleep 1; done
for image in $CLUSTER/*.tar; do ctr --namespace k8s.io images import "\$image"; done
kubelet --config $CLUSTER/kubelet.yaml --kubeconfig $CLUSTER/admin --node-ip $NODE_IP --root-dir $CLUSTER/kubelet &
wait
END
}

# A pod that is not root's, and reads a file of twice its limit over and over.
apply_workload() {
    kubectl apply --server-side --validate=false --filename - <<'END'
---
{apiVersion: v1, kind: Pod, metadata: {name: api-0, namespace: default},
 spec: {automountServiceAccountToken: false, tolerations: [{operator: Exists}], terminationGracePeriodSeconds: 1,
  securityContext: {runAsUser: 1000}, volumes: [{name: data, hostPath: {path: /mnt/ext4/data}}],
  containers: [{name: app, image: "localhost/pause:latest", imagePullPolicy: Never, resources: {limits: {memory: 16Mi}},
   volumeMounts: [{name: data, mountPath: /data}],
   command: [/bin/sh, -c, "while :; do dd if=/data/big of=/dev/null bs=1M; sleep 3; done 2>/dev/null"]}]}}
END
}

set_up_cluster() {
    [ ! -d $CLUSTER ] || return 0
    export PATIENCE=1200
    mkdir -p $CLUSTER/bin
    cp "${KUBERNETES:?}"/bin/{kubectl,kubelet,kube-{apiserver,controller-manager,scheduler}} \
        "${CONTAINERD:?}"/usr/{bin/{containerd,containerd-shim-runc-v2,ctr,etcd},sbin/runc,lib/cni/{ptp,host-local,loopback}} $CLUSTER/bin
    set_up_network
    build_image
    tar -C root -c . | podman import --quiet --change 'ENTRYPOINT ["/bin/busybox", "sleep", "1d"]' - localhost/pause >/dev/null
    for image in pause pagetrail-record; do podman save --quiet --output $CLUSTER/$image.tar localhost/$image; done
    dd if=/dev/zero of=data/big bs=1M count=32 oflag=direct status=none
    start_control_plane
    configure_node systemd /
    start node -p Delegate=yes sh $CLUSTER/node
}

# apply_daemon_set [SED-SCRIPT]: the server refuses a field that it does not know.
apply_daemon_set() {
    sed "${1:-}" "$CHECKOUT/packaging/daemonset.yaml" | kubectl apply --server-side --validate=false --filename - >/dev/null
}

# pod_has TEXT JSON-PATH: whether some part of the DaemonSet's pod holds that regular expression.
pod_has() {
    sleep 10
    [[ $(kubectl --namespace pagetrail get pods --output "jsonpath={.items[*]$2}") =~ $1 ]]
}

in_pod() { kubectl --namespace pagetrail exec daemonset/pagetrail -- pagetrail "$@"; }

recorder() { /run/guest/busybox pidof pagetrail-record; }

# To keep to 1% of an emulated processor, an epoch would take minutes. So this ends it.
shows() {
    sleep 15
    kill -USR1 "$(recorder)"
    sleep 5
    [[ $("${@:2}") =~ $1 ]]
}

the_pod_is_seen() {
    local address
    await apply_daemon_set
    await pod_has '^true true$' '.status.containerStatuses[*].ready'
    address=$(kubectl --namespace pagetrail get pods --output 'jsonpath={.items[0].status.podIP}')
    await apply_workload
    await shows 'pod,default/api-0/app,16777216,[^ ]*,thrashing,[^ ]*,/data/big,' in_pod top --format csv
    await shows 'pagetrail_pinned_bytes\{kind="pod",namespace="default",pod="api-0",container="app"' curl --silent "http://$address:9747/metrics"
    says '^0 0$' kubectl --namespace pagetrail get pods --output 'jsonpath={.items[*].status.containerStatuses[*].restartCount}'
    says '^-15$' cut -d ' ' -f 19 "/proc/$(recorder)/stat"
    kubectl delete pod api-0 --force >/dev/null 2>&1
}

the_daemon_set_runs_on_a_node() {
    set_up_cluster
    the_pod_is_seen
}

the_daemon_set_says_why_it_cannot_run() {
    set_up_cluster
    await apply_daemon_set 's/hostPID: true/hostPID: false/'
    await pod_has 'inside a pid namespace.*hostPID' '.status.containerStatuses[*].*.terminated.message'
}

# As kind and minikube make one: with pids, mounts and a tree of cgroups of its own.
the_daemon_set_runs_on_a_node_that_is_a_container() {
    set_up_cluster
    systemctl stop node kubepods.slice || true
    kubectl --namespace pagetrail delete daemonsets,pods --all --force >/dev/null 2>&1
    rm -rf /var/lib/pagetrail{,-profiles}/*
    configure_node cgroupfs /kubelet
    cat >$CLUSTER/container <<END
umount /sys/fs/cgroup
mount -t cgroup2 cgroup2 /sys/fs/cgroup
mount --make-rshared /
cd /sys/fs/cgroup
mkdir init.scope kubelet
echo 1 >init.scope/cgroup.procs
for controller in \$(cat cgroup.controllers); do echo +\$controller >cgroup.subtree_control; done
exec sh $CLUSTER/node
END
    mkdir /sys/fs/cgroup/node
    start node -p Delegate=yes unshare --pid --fork --mount-proc \
        sh -ec "echo 1 >/sys/fs/cgroup/node/cgroup.procs; exec unshare --cgroup sh -e $CLUSTER/container"
    the_pod_is_seen
}
