#!/bin/sh
# Runs a node of the Redis that Compose and the chart bundle: `server HOST`, `sentinel HOST` or `ready`.
# Reads SENTINELS (three host names), FIRST_PRIMARY, DOWN_AFTER_MS and, if there is a password, REDISCLI_AUTH.
set -eu
umask 077

# The primary, as the first Sentinel to answer knows it.
primary() {
    for sentinel in $SENTINELS; do
        timeout 2 redis-cli -e -h "$sentinel" -p 26379 sentinel get-master-addr-by-name kedge >/data/primary 2>&1 &&
            head -n 1 /data/primary | grep . && return
    done
    return 1
}

# Prints each directive with the password, in hex escapes so that any character can be in it.
with_password() {
    [ -n "${REDISCLI_AUTH:-}" ] || return 0
    escaped=$(printf %s "$REDISCLI_AUTH" | od -An -v -tx1 | tr -d '\n' | sed 's/ /\\x/g')
    for directive; do
        printf '%s "%s"\n' "$directive" "$escaped"
    done
}

server() {
    # A node never decides by itself that it is the primary: there may have been a failover while it was away.
    until current=$(primary); do
        echo "Waiting for a Sentinel."
        sleep 1
    done
    {
        printf '%s\n' "dir /data" "protected-mode no" "appendonly yes" 'save ""' "maxmemory-policy noeviction" \
            "repl-diskless-sync-delay 0" "replica-announce-ip $1"
        [ "$current" = "$1" ] || echo "replicaof $current 6379"
        with_password requirepass masterauth
    } >/data/redis.conf
    exec redis-server /data/redis.conf
}

sentinel() {
    # Sentinel keeps its state in this file.
    file=/data/sentinel.conf
    if [ ! -s $file ]; then
        current=$(primary) || current=$FIRST_PRIMARY
        printf '%s\n' "sentinel resolve-hostnames yes" "sentinel announce-hostnames yes" "sentinel announce-ip $1" \
            "sentinel monitor kedge $current 6379 2" >$file
    fi
    sed -i -E '/^(requirepass|user|sentinel (auth-pass|down-after-milliseconds|failover-timeout)) /d' $file
    {
        echo "sentinel down-after-milliseconds kedge $DOWN_AFTER_MS"
        echo "sentinel failover-timeout kedge $((DOWN_AFTER_MS * 3))"
        with_password requirepass "sentinel auth-pass kedge"
    } >>$file
    exec redis-server $file --sentinel
}

ready() {
    redis-cli info replication | grep -qE '^(role:master|master_link_status:up)'
}

trap 'exit 143' TERM
"$@"
