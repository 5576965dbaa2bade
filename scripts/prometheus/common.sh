# shellcheck shell=bash
# Runs `pagetrail serve` and Debian's Prometheus on loopback. The caller sets `work` to a scratch folder,
# runs from the repository's root, and calls stop_all as it ends.

started=()

# Unpacked and not installed, since the package would start a server of its own.
fetch_prometheus() {
    local home=${PAGETRAIL_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/pagetrail}/prometheus
    if [ ! -d "$home" ]; then
        (cd "${work:?}" && apt-get -qq -o APT::Sandbox::User=root download prometheus)
        mkdir -p "$(dirname "$home")"
        dpkg-deb -x "$work"/prometheus_*.deb "$home.$$"
        mv -T "$home.$$" "$home"
    fi
    PATH=$home/usr/bin:$PATH
}

fail() {
    tail -n 8 "$work"/*.log >&2
    echo "FAILED: $*" >&2
    exit 1
}

# await SECONDS COMMAND...
await() {
    local deadline=$((SECONDS + $1))
    until "${@:2}" >/dev/null 2>&1; do
        [ $SECONDS -lt $deadline ] || fail "gave up after $1 s on: ${*:2}"
        sleep 0.5
    done
}

# start_serve PROGRAM ARGUMENT...: sets `address` and `serve`, its pid.
start_serve() {
    "$1" serve --listen 0 --store "$work/store" "${@:2}" 2>"$work/serve.log" &
    serve=$! && started+=("$serve")
    await 60 grep -q /metrics "$work/serve.log"
    address=$(grep -oE '127.0.0.1:[0-9]+' "$work/serve.log")
}

# start_prometheus INTERVAL: sets `server`.
start_prometheus() {
    cat >"$work/prometheus.yml" <<END
global: {scrape_interval: $1, evaluation_interval: $1}
rule_files: ["$PWD/packaging/prometheus-rules.yml"]
scrape_configs:
  - {job_name: pagetrail, honor_labels: true, static_configs: [{targets: ["$address"]}]}
END
    prometheus --config.file "$work/prometheus.yml" --storage.tsdb.path "$work/series" \
        --web.listen-address 127.0.0.1:0 2>"$work/prometheus.log" &
    started+=($!)
    await 60 grep -q '"Listening on"' "$work/prometheus.log"
    server=http://$(grep '"Listening on"' "$work/prometheus.log" | grep -oE '127.0.0.1:[0-9]+')
}

# Prints the series that a query gives, and fails if there is none.
query() {
    promtool query instant "$server" "$1" | grep '=>'
}

stop_all() {
    local pid
    for pid in "${started[@]}"; do
        if kill "$pid" 2>/dev/null; then wait "$pid" || true; fi
    done
}
