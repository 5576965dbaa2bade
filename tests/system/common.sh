# shellcheck shell=bash
# What the tests that run under systemd share. scripts/check-system starts them in a guest.

# How long anything may take before it is called hung. Nothing passes by waiting.
PATIENCE=300

fail() {
    echo "FAILED: $*" >&2
    journalctl --no-pager --lines 30 >&2
    exit 1
}

await() {
    local deadline=$((SECONDS + PATIENCE))
    until "$@" >/dev/null 2>&1; do
        [ $SECONDS -lt $deadline ] || fail "gave up waiting for: $*"
        sleep 0.5
    done
}

# says TEXT COMMAND...: the command's output holds that regular expression, whatever its status.
says() {
    local output
    output=$("${@:2}" 2>&1) || true
    [[ $output =~ $1 ]] || fail "'${*:2}' did not say '$1', but: $output"
}

# refuses TEXT COMMAND...: the same, and the command fails.
refuses() {
    local output
    if output=$("${@:2}" 2>&1); then fail "'${*:2}' succeeded, and said: $output"; fi
    [[ $output =~ $1 ]] || fail "'${*:2}' did not say '$1', but: $output"
}

run_cases() {
    for name; do
        local began=$SECONDS
        "$name"
        echo "test system::$name ... ok ($((SECONDS - began)) s)"
    done
}
