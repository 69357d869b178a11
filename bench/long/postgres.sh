#!/usr/bin/env bash
# Writers of PostgreSQL against as many plain UPDATEs, near and with 1 ms added to each round trip:
#   bench/long/postgres.sh BUILD [SECONDS [WRITERS...]]
# It runs a server with default settings in a new directory under TMPDIR, which should be on a disk.
SOURCE=$(realpath "$(dirname "$0")/../..")
BUILD=$(realpath "${1:?usage: postgres.sh BUILD [SECONDS [WRITERS...]]}")
seconds=${2:-3} counts=("${@:3}")
((${#counts[@]})) || counts=(1 2 4 8 16 32 64)
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
# shellcheck source=tests/servers.sh
source "$SOURCE/tests/servers.sh"

start_postgres near
sql near 'ALTER SYSTEM SET fsync = on'
sql near 'SELECT pg_reload_conf()' >/dev/null
mkdir distant
as_user=()
supervise "$PWD/distant" KILL "$BUILD/bench/delay-bench" {distant,near}/.s.PGSQL.5432 1000
await 'the relay' test -S distant/.s.PGSQL.5432
psql -Xq "$server" -c 'CREATE TABLE plain (id int8 PRIMARY KEY, n int8)' \
    -c 'INSERT INTO plain SELECT generate_series(0, 9999), 0'
echo 'UPDATE plain SET n = n + 1 WHERE id = :client_id * 150' >plain.sql

printf '%8s %8s %12s %12s %14s\n' '' writers 'own objects' 'one object' 'plain UPDATEs'
for place in near distant; do
    uri="postgresql://app@/app?host=$PWD/$place"
    for writers in "${counts[@]}"; do
        read -r _ own _ shared _ < <("$BUILD/bench/writers-bench" "$uri" "$seconds" "$writers" | tail -n 1)
        plain=$(pgbench -n -M prepared -f plain.sql -c "$writers" -j "$writers" -T "$seconds" "$uri" |
            awk '$1 == "tps" { print $3 }')
        printf '%8s %8d %12d %12d %14.0f\n' "$place" "$writers" "$own" "$shared" "$plain"
    done
done
