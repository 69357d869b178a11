#!/usr/bin/env bash
# The tests that every backend shares, on a server of their own: served.sh BACKEND PART [GROUP].
# The part is `lua`, `python`, `paths`, `lisp`, `nfs`, `cuts`, `table`, or the layers for the conformance suite (`plain` for none).
# PostgreSQL also has `trips`, and `first` for the suite on the layout of 1.0.0.
# No test here cuts the power, so the servers' files are in memory if there is ample room.
if [[ -z ${TSP_TEST_FULL:-} ]] && (($(df -k --output=avail /dev/shm 2>/dev/null | tail -n 1) + 0 > 2000000)); then
    export TMPDIR=/dev/shm
fi
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
# shellcheck source=tests/servers.sh
source "$SOURCE/tests/servers.sh"

"start_$1" data
[[ $server == *\?* ]] && server+='&' || server+='?'
case $2 in
lua)
    bash "$SOURCE/tests/scripts/lua.sh" "${server}store=NAME"
    lua "$SOURCE/tests/lua/writers.lua" "${server}store=NAME"
    ;;
python) bash "$SOURCE/tests/scripts/python.sh" "${server}store=NAME" "${@:3}" ;;
paths) bash "$SOURCE/tests/scripts/paths.sh" "${server}store=NAME" ;;
lisp) bash "$SOURCE/tests/scripts/lisp.sh" "${server}store=lisp&layers=savepoint" ;;
nfs) bash "$SOURCE/tests/scripts/nfs.sh" "${server}store=NAME" ;;
trips)
    "$BUILD/tests/postgres_commits" "${server%&}"
    "$BUILD/tests/postgres_snapshots" "${server%&}"
    ;;
table)
    options=(store=s)
    [[ $1 == bags ]] || options+=('store=s&layout=1')
    for option in "${options[@]}"; do
        for program in positions discards waits; do
            "$BUILD/tests/paged_$program" "$server$option"
        done
    done
    if [[ $1 == postgres ]]; then
        "$BUILD/tests/postgres_live" "${server%&}"
        start_pooler pool "app = host=$PWD/data user=app pool_mode=transaction"
        for option in "${options[@]}"; do
            for program in discards waits; do
                "$BUILD/tests/paged_$program" "${server/$PWD\/data/$PWD/pool}$option"
            done
        done
    fi
    ;;
cuts)
    sockets=(data/.s.PGSQL.5432 data/_SOCKET_)
    socket=${sockets[$([[ $1 == postgres ]] && echo 0 || echo 1)]}
    mkdir proxy
    as_user=()
    supervise "$PWD/proxy" KILL python3 "$SOURCE/tests/fixtures/cutting_proxy.py" \
        "${socket/data/proxy}" "$socket"
    await 'the proxy' test -S "${socket/data/proxy}"
    lua "$SOURCE/tests/fixtures/count_through_cuts.lua" "${server}store=s" "${server/$PWD\/data/$PWD/proxy}store=s"
    for cut in before after late; do
        grep -q "$cut" proxy.log || fail "no commit was cut $cut"
    done
    compile among_processes "$SOURCE/tests/fixtures/among_processes.c" -D_GNU_SOURCE -pthread
    ./among_processes "${server}store=p&timeout=20000" "$crash"
    if [[ $1 == bags ]]; then # postgres_pooled.sh does this for PostgreSQL
        compile through_cuts "$SOURCE/tests/fixtures/through_cuts.c" -D_GNU_SOURCE -pthread
        ./through_cuts relay "$socket" 'bags:relay?timeout=20000' "${server}timeout=20000"
    fi
    ;;
*)
    [[ $2 != first ]] || server+='layout=1'
    [[ $2 == plain || $2 == first ]] || server+="layers=$2"
    # Starting PostgreSQL's process for each connection would take most of the time. So the quick
    # tests go through a pooler, and repeat without it only the groups about opening and sharing.
    if [[ $1 == postgres && $# == 2 && -z ${TSP_TEST_FULL:-} ]]; then
        for group in stores sharing; do
            "$BUILD/tests/conformance" "$server" "$group"
        done
        start_pooler pool "app = host=$PWD/data user=app pool_mode=session pool_size=50"
        server=${server/$PWD\/data/$PWD/pool}
    fi
    TSP_TEST_CRASH=$crash "$BUILD/tests/conformance" "$server" "${@:3}"
    ;;
esac
dismiss "$PWD/data"
[[ $1 != bags ]] || ! grep tsp-bagd: data.log
