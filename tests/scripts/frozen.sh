#!/usr/bin/env bash
# The stores that each release has left in tests/frozen open whole, and take new work.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
# shellcheck source=tests/servers.sh
source "$SOURCE/tests/servers.sh"

# check STREAM LAYERS URI: the store has the stream's graph, which is what the two programs expect.
check() {
    prints "$2" json '",".join(d["layers"])' tsp stat --json "$3"
    tsp load --force "$1" expected
    cmp <(tsp dump expected) <(tsp dump "$3")
    lua "$SOURCE/tests/frozen/content.lua" check "$3"
    "$BUILD/tests/frozen_content" check "$3"
}

start_postgres cluster
postgres=$server
for archive in "$SOURCE"/tests/frozen/*.tar.gz; do
    mkdir "$scratch/${archive##*/}"
    cd "$scratch/${archive##*/}"
    tar -xf "$archive" --no-same-owner
    test -s cpoms/BFRE00000 -a -s sqlite-wal # they were left in the middle of a commit
    says 0 '"other"' cpoms -d databases lsdb --json
    says 0 'main' cpoms -d databases garbostat main
    cp -a databases collected && cpoms -d collected garbo -a >/dev/null
    cmp -n 16 databases/STAT00000 collected/STAT00000 # the same version, for the release that made it
    cpoms -d collected metro -a >/dev/null
    says 0 '"string":' cpoms -d collected garbostat -m --json main
    start_bags bags
    psql -Xq -v ON_ERROR_STOP=1 -c 'DROP OWNED BY app' -f postgres.sql "$postgres" >/dev/null
    tsp load layered.txr layered
    tsp load plain.txr plain
    for store in "${backends[@]}" "$server" "$postgres" layered; do
        check layered.txr savepoint,acl "$store"
    done
    for store in "$server" "$postgres"; do
        tsp dump "$store" >before.txr
        tsp upgrade "$store"
        cmp before.txr <(tsp dump "$store")
        tsp gc "$store" >/dev/null
        says 0 ok: tsp check "$store"
    done
    psql -Xq -v ON_ERROR_STOP=1 -c 'DROP OWNED BY app' -f postgres.sql "$postgres" >/dev/null
    tsp upgrade "$postgres"
    prints 1 psql -XAt -c 'SELECT count(*) FROM tsp_logs' "$postgres"
    check layered.txr savepoint,acl "$postgres"
    check plain.txr '' plain
    check plain.txr '' databases
    dismiss "$PWD/bags"
done
