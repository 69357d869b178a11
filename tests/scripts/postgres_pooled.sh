#!/usr/bin/env bash
# PostgreSQL behind PgBouncer. With TSP_TEST_FULL, more kinds of cut, and the whole conformance suite.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
# shellcheck source=tests/servers.sh
source "$SOURCE/tests/servers.sh"
start_postgres data
mkdir front back
databases=()
for mode in session transaction statement; do
    line="dbname=app user=app pool_mode=$mode"
    databases+=("$mode = host=$PWD/data $line" "one_$mode = host=$PWD/data $line pool_size=1"
        "back_$mode = host=$PWD/back $line")
done
start_pooler pool "${databases[@]}"
pooled() { echo "postgresql://app@/$1?host=$PWD/${2:-pool}"; }
ask() { psql -XAt "$(pooled "$1")" -c "$2"; }

# A pool of one gives every client the same connection, and so shows all that one leaves in it.
state="SELECT (SELECT string_agg(name || '=' || setting, ' ' ORDER BY name) FROM pg_settings),
    (SELECT count(*) FROM pg_prepared_statements), (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory')"
echo '{"a": [1, 2]}' >in.json
for mode in session transaction; do
    store="$(pooled "one_$mode")&store=$mode"
    before=$(ask "one_$mode" "$state")
    connection=$(ask "one_$mode" 'SELECT pg_backend_pid()')
    tsp import in.json "$store&sync=off"
    prints '{"a":[1,2]}' tsp export "$store&sync=off"
    says 1 'no such store' tsp stat "$store-absent"
    prints "$before" ask "one_$mode" "$state"
    prints "$connection" ask "one_$mode" 'SELECT pg_backend_pid()'

    # A resting writer shows that its store is open, and holds back no vacuum. Killed, it leaves nothing.
    mkfifo "$mode.in"
    "${lua_command[@]}" -e "local s = require('tsp').open('$store&sync=off')
        s.root.b = 1; s:commit(); print('resting'); io.flush(); io.read()" <>"$mode.in" >"$mode.out" &
    writer=$!
    await 'the writer' grep -q resting "$mode.out"
    says 1 'open elsewhere' tsp delete "$server&store=$mode"
    prints 0 sql data "SELECT count(backend_xmin) + count(backend_xid) FROM pg_stat_activity WHERE usename = 'app'"
    kill -KILL "$writer"
    wait "$writer" 2>/dev/null || true
    tsp delete "$store&timeout=10000"
    prints "$before" ask "one_$mode" "$state"
done

# Nor does a COMMIT that fails give the connection to another client as it is.
database=app sql data "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''refused''; END';
    CREATE CONSTRAINT TRIGGER refuse AFTER UPDATE ON tsp_stores INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION refuse()"
says 1 refused tsp create "$(pooled one_transaction)"
await 'the locks to go' bash -c "psql -XAt '$server' -c 'SELECT count(*) FROM pg_locks WHERE locktype = \$\$advisory\$\$' | grep -x 0"
prints "$before" ask one_transaction "$state"
database=app sql data 'DROP TRIGGER refuse ON tsp_stores'

before=$(ask one_statement "$state")
says 1 'statement pooling cannot work' tsp create "$(pooled one_statement)"
prints "$before" ask one_statement "$state"
says 1 'no such store' tsp stat "$server"

# Cuts between the pooler and the server, and between the client and the pooler.
compile through_cuts "$SOURCE/tests/fixtures/through_cuts.c" -D_GNU_SOURCE -pthread
socket=.s.PGSQL.5432
cut_between() { ./through_cuts "$1/$socket" "$2/$socket" "$3&timeout=20000" "$(pooled transaction)&timeout=20000"; }
cut_behind() { cut_between back data "$(pooled "back_$1")"; }
cut_before() { cut_between front pool "$(pooled "$1" front)"; }
cut_behind session
cut_before transaction

if [[ -z ${TSP_TEST_FULL:-} ]]; then
    "$BUILD/tests/conformance" "$(pooled transaction)" writers
    exit
fi
cut_behind transaction
cut_before session
cut_between front data "$(pooled app front)"
./through_cuts {front,pool}/$socket "$(pooled transaction front)&timeout=20000&layout=1" \
    "$(pooled transaction)&timeout=20000&layout=1"
for mode in session transaction; do
    env -u TSP_TEST_FULL "$BUILD/tests/conformance" "$(pooled "$mode")"
done
