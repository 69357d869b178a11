#!/usr/bin/env bash
# What is particular to PostgreSQL. With TSP_TEST_FULL, a stalled client and a failover too.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
# shellcheck source=tests/servers.sh
source "$SOURCE/tests/servers.sh"
start_postgres data
here="host=$PWD/data"

# Only a program that uses it loads libpq.
echo '{"a": [1, 2.5, "é"]}' >in.json
prints '' bash -c "LD_DEBUG=files tsp import in.json lmdb:local 2>&1 | grep libpq.so || true"
prints '' bash -c "LD_DEBUG=files tsp backends 2>&1 | grep libpq.so || true"
says 1 libpq env LD_DEBUG=files tsp stat "$server"

# Many stores in one database, whose names stay text.
odd="x'; DROP TABLE tsp_values; --\"é%"
says 1 "store=$odd: there is no such store" tsp stat "$server&store=$odd"
tsp copy local "$server&store=$odd"
tsp copy "$server&store=$odd" "${server/postgresql/postgres}"
says 1 '--force replaces it' tsp copy local "$server&store=main"
tsp copy --force local "$server&store=main"
tsp diff local "$server" >/dev/null
prints "main|$odd" bash -c "psql -XAt '$server' -c 'SELECT name FROM tsp_stores ORDER BY 1' | paste -sd '|'"
tsp delete "$server"
says 1 'has 1 to 255 bytes' tsp create "$server&store="
says 1 'unknown option "colour"' tsp stat "$server&colour=red"

# Statistics that say that the table is tiny must not make each read scan the store.
database=app sql data 'VACUUM FULL ANALYZE'
seq 1 30000 | sed 's/.*/{"n": "&"}/' >many.jsonl
tsp import many.jsonl many
tsp copy many "$server&store=many"
tsp delete "$server&store=many"
sleep 1.1 # the server reports its counts once a second
fetched=$(database=app sql data "SELECT seq_tup_read + idx_tup_fetch < 20 * n_tup_ins FROM pg_stat_user_tables WHERE relname = 'tsp_values'")
prints t echo "$fetched"

# Damage is named.
database=app sql data "UPDATE tsp_values SET data = overlay(data PLACING 'x' FROM 20) WHERE key >> 60 = 1"
says 1 'is damaged' tsp export "$server&store=$odd"
tsp delete "$server&store=$odd"

# What comes before damage in the log can be salvaged.
tsp copy local "$server&store=logged"
lua -e "local s <close> = require('tsp').open('$server&store=logged')
    for i = 1, 2 do s:transaction(function() s.root.a = i end) end"
database=app sql data "UPDATE tsp_entries SET news = '' WHERE sequence = (SELECT max(sequence) FROM tsp_entries)"
says 1 'the log is damaged' tsp export "$server&store=logged"
says 1 'from an earlier commit' bash -c "tsp dump --salvage '$server&store=logged' >salvaged.txr"
tsp load salvaged.txr salvaged
prints '{"a":1}' tsp export salvaged
tsp delete "$server&store=logged"

# A killed program's draft is never visible, and the next creation removes it.
mkfifo stream
tsp load stream "$server&store=half" &
loader=$!
exec 3>stream
await 'the draft' bash -c "psql -XAt '$server' -c 'SELECT 1 FROM tsp_stores' | grep 1"
kill -KILL "$loader"
wait "$loader" 2>/dev/null || true
exec 3>&-
says 1 'no such store' tsp stat "$server&store=half"
tsp create "$server"
tsp delete "$server"
for table in stores values logs entries folds history births leases; do
    database=app prints 0 sql data "SELECT count(*) FROM tsp_$table"
done

# A backup from before an upgrade can be restored, and upgraded again.
says 1 'layout is 1 or 2' tsp create "$server&layout=3"
tsp copy local "$server&layout=1"
pg_dump --clean -t tsp_stores -t tsp_values -f first.sql "$server"
for _ in 1 2; do
    tsp upgrade "$server"
    tsp diff local "$server" >/dev/null
    lua -e "local s <close> = require('tsp').open('$server'); s.root.later = 1; s:commit()"
    psql -Xq -f first.sql "$server" >/dev/null
done
tsp delete "$server"

# Roles, passwords and their files.
sql data "CREATE ROLE guest LOGIN PASSWORD 'se?cr@t'"
sed -i '1i local all guest scram-sha-256' data/pg_hba.conf
sql data 'SELECT pg_reload_conf()' >/dev/null
sql data 'CREATE DATABASE shared'
guest="postgresql://guest:se?cr%40t@/shared?$here"
says 1 'needs CREATE on the database' tsp create "$guest"
sql data 'GRANT CREATE ON DATABASE shared TO guest'
tsp copy local "$guest"
sql data 'CREATE ROLE tenant LOGIN'
database=app sql data 'GRANT ALL ON tsp_stores, tsp_values TO tenant'
says 0 'the slower layout of 1.0.0' tsp copy local "${server/app@/tenant@}"
says 1 'permission denied' tsp upgrade "${server/app@/tenant@}"
tsp diff local "${server/app@/tenant@}" >/dev/null
tsp delete "${server/app@/tenant@}"
echo '*:*:*:guest:se?cr@t' >passwords
chmod 600 passwords
tsp diff local "postgresql://guest@/shared?$here&passfile=$PWD/passwords" >/dev/null
for uri in "guest:hunter2@/shared?$here" "guest:a?hunter2@/shared" "guest:a@hunter2@/shared?$here" \
    "guest:hunter2/a@/shared?$here" "guest:hunter2%zz@/shared?$here" "guest@/shared?$here&password=hunter2" \
    "guest@/shared?$here&password=a?hunter2" "guest@/shared?$here&password=a&hunter2" \
    "guest:hunter2@[/shared?$here"; do
    message=$(PGHOST=$PWD/data tsp stat "postgresql://$uri" 2>&1) && fail "$uri opened"
    [[ $message != *hunter2* ]] || fail "a password is printed: $message"
done

for command in import load ''; do
    message=$(tsp $command "postgresql://guest:hunter2@/shared?$here" x 2>&1) && fail 'it ran'
    [[ $message != *hunter2* ]] || fail "a password is printed: $message"
done

# A handle whose numbers the server has forgotten, as by a restore, cannot commit.
lua - "$server&store=restored" "$server" <<'END'
local store <close> = require("tsp").open(arg[1], { create = true })
local forget = "LD_PRELOAD= psql -Xq '%s' -c 'DELETE FROM tsp_values WHERE key >> 60 = 3'"
assert(os.execute(forget:format(arg[2])))
store.root.new = {}
assert(select(2, pcall(store.commit, store)):find("restore"))
END

# Nor does one go on from a commit that a restore has taken, whatever others have committed since.
lua - "$server&store=restored" "$server" <<'END'
local tsp = require "tsp"
local function run(command) assert(os.execute("LD_PRELOAD= " .. command:format(arg[2]))) end
for others = 0, 2 do
    local store <close> = tsp.open(arg[1])
    store:transaction(function() store.root.n = 0 end)
    run("pg_dump --clean -f backup.sql '%s'")
    store:transaction(function() store.root.n = 1 end)
    run("psql -Xq -f backup.sql '%s' >/dev/null")
    local other <close> = tsp.open(arg[1])
    for i = 1, others do other:transaction(function() other.root.other = i end) end
    assert(select(2, pcall(store.transaction, store, function() store.root.n = 2 end)):find("restore"))
    assert(other:transaction(function() return other.root.n end) == 0)
end
END

# A replaced store whose rows cannot be removed is reported.
database=app sql data "CREATE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE ''refused''; END';
    CREATE TRIGGER refuse BEFORE DELETE ON tsp_values EXECUTE FUNCTION refuse()"
says 0 'the replaced store keeps its space' tsp copy --force local "$server&store=restored"
database=app sql data 'DROP TRIGGER refuse ON tsp_values'

# Commits that time out in a queue for the lock fail cleanly. The second waits for its turn at the
# row, and then for the holder.
cat >queued.lua <<'END'
local store <close> = require("tsp").open(arg[1])
store.root.n = 1
print(select(2, pcall(store.commit, store)))
END
echo '{}' | tsp import - "$server&store=queued"
mkfifo holder.in
psql -XAtq "$server" <holder.in >holder.out &
holder=$!
exec 3>holder.in
lock="SELECT 1 FROM tsp_logs WHERE store = (SELECT id FROM tsp_stores WHERE name = 'queued') FOR UPDATE"
echo "BEGIN; $lock;" >&3
await 'the lock' test -s holder.out
psql -Xq "$server" -c "SET lock_timeout = '700ms'; $lock" &>/dev/null &
sleep 0.1
says 0 'rolled back: the server says: canceling statement due to lock timeout' \
    lua queued.lua "$server&store=queued&timeout=1000"
exec 3>&-
wait "$holder"

# A commit is not acknowledged because its wait for a standby is cancelled. It starts only once the
# server makes commits wait, so that the wait is its own, and not of upkeep after an earlier one.
echo '{}' | tsp import - "$server&store=awaited"
mkfifo writer.in
"${lua_command[@]}" -e "local s <close> = require('tsp').open('$server&store=awaited')
    for n in io.lines() do s.root.n = tonumber(n); s:commit(); print(n); io.flush() end" <writer.in >acknowledged &
writer=$!
exec 3>writer.in
echo 1 >&3
await 'a commit' test -s acknowledged
standbys() { sql data "ALTER SYSTEM SET synchronous_standby_names = '$1'" && sql data 'SELECT pg_reload_conf()'; }
waiting="FROM pg_stat_activity WHERE wait_event = 'SyncRep' AND application_name"
waits_since() { [[ -n $(sql data "SELECT 1 $waiting = '$1' AND query_start > '$2'") ]]; }
cancel() { sql data "SELECT now(), pg_cancel_backend(pid) $waiting = '$1'" | cut -d "|" -f 1; }
standbys absent >/dev/null
while warning=$(PGAPPNAME=probe sql data "COMMENT ON DATABASE postgres IS 'probed'" 2>&1) &&
    [[ -z $warning ]]; do :; done 3>&- &
probe=$!
await 'the setting to hold' waits_since probe -infinity
cancel probe >/dev/null
wait "$probe"
echo 2 >&3
await 'a wait for the standby' waits_since libtsp -infinity
await 'another wait' waits_since libtsp "$(cancel libtsp)"
prints 1 cat acknowledged
exec 3>&-
standbys '' >/dev/null
wait "$writer"
prints '{"n":2}' tsp export "$server&store=awaited"

# Clients that all come to an empty database at once.
sql data 'CREATE DATABASE raced'
sql data 'GRANT CREATE ON DATABASE raced TO app'
seq 6 | xargs -P 6 -I{} tsp create "postgresql://app@/raced?$here&store={}"

# Lists of hosts, and servers that are absent or silent.
mkdir absent silent
tsp create "postgresql://app@/app?host=$PWD/absent,$PWD/data"
says 1 'cannot connect' tsp stat "postgresql://app@/app?host=$PWD/absent"
python3 -c 'import socket, time
s = socket.socket(socket.AF_UNIX); s.bind("silent/.s.PGSQL.5432"); s.listen(); time.sleep(60)' &
silent=$!
await 'the silent server' test -S silent/.s.PGSQL.5432
says 1 'did not answer in 500 ms' tsp stat "postgresql://app@/app?host=$PWD/silent&timeout=500"

# Each setting is the same in the URI, in the environment and in a service file.
# with WAY 'KEYWORD VARIABLE VALUE'... -- COMMAND...: the command's last argument is a URI.
with() {
    local way=$1 keyword variable value query='' variables=()
    echo '[mine]' >services
    while shift && [[ $1 != -- ]]; do
        read -r keyword variable value <<<"$1"
        query+="&$keyword=$value"
        variables+=("$variable=$value")
        echo "$keyword=$value" >>services
    done
    # shellcheck disable=SC2145 # the text is joined to the last argument
    case $way in
    uri) "${@:2}$query" ;;
    environment) env "${variables[@]}" "${@:2}" ;;
    service) PGSERVICEFILE=services "${@:2}&service=mine" ;;
    esac
}
cat >name.lua <<END
local store <close> = require("tsp").open(arg[1])
os.execute "LD_PRELOAD= psql -XAt '$server' -c 'SELECT application_name FROM pg_stat_activity'"
END
ways=()
for way in uri environment service; do
    mkdir "$way"
    (
        cd "$way"
        who=('user PGUSER app' 'dbname PGDATABASE app')
        with $way "${who[@]}" "host PGHOST $scratch/silent,$scratch/data" -- \
            tsp stat 'postgresql://?timeout=1000' >/dev/null
        says 1 'timeout expired' with $way "${who[@]}" "host PGHOST $scratch/silent" \
            'connect_timeout PGCONNECT_TIMEOUT 2' -- tsp stat 'postgresql://?timeout=500'
        says 0 "by_$way" with $way "${who[@]}" "host PGHOST $scratch/data" \
            "application_name PGAPPNAME by_$way" -- "${lua_command[@]}" ../name.lua 'postgresql://?mode=ro'
    ) &
    ways+=($!)
done
for way in "${ways[@]}"; do
    wait "$way"
done
kill "$silent"

# TLS, on loopback.
port=$(python3 -c 'import socket; s = socket.create_server(("127.0.0.1", 0)); print(s.getsockname()[1])')
setpriv "${as_user[@]}" openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes \
    -subj /CN=127.0.0.1 -keyout data/server.key -out data/server.crt 2>/dev/null
dismiss "$PWD/data"
supervise "$PWD/data" QUIT postgres -D "$PWD/data" -k "$PWD/data" -h 127.0.0.1 -p "$port" -l
await 'TLS' pg_isready -U admin -d postgres -h 127.0.0.1 -p "$port"
tsp copy --force local "postgresql://app@127.0.0.1:$port/app?sslmode=verify-full&sslrootcert=$PWD/data/server.crt"
dismiss "$PWD/data"
run_postgres data

says 0 ' 16 ' "$BUILD/bench/writers-bench" "$server" 0.05
[[ -n ${TSP_TEST_FULL:-} ]] || exit 0

# A client that has stalled with the commit lock is ended by the next commit that times out.
echo '{}' | tsp import - "$server&store=stalled"
{ echo 'BEGIN; SELECT 1 FROM tsp_logs FOR UPDATE;' && sleep 35; } | psql -Xq "$server" >/dev/null &
sleep 32
prints $'false\ntrue' lua -e "local s = require('tsp').open('$server&store=stalled&timeout=1000')
    for _ = 1, 2 do print((pcall(function() s.root.x = 1; s:commit() end))) end"

# A writer goes on through a failover to a synchronous standby, and loses no acknowledged commit.
new_directory standby
setpriv "${as_user[@]}" pg_basebackup -h "$PWD/data" -U admin -D standby -R -c fast 2>/dev/null
rm -f standby/.s.PGSQL.5432.lock
run_postgres standby
sql data "ALTER SYSTEM SET synchronous_standby_names = '*'"
sql data 'SELECT pg_reload_conf()' >/dev/null
await 'replication' bash -c "psql -XAt -h $PWD/data -U admin postgres -c 'SELECT sync_state FROM pg_stat_replication' | grep -x sync"
both="postgresql://app@/app?host=$PWD/data,$PWD/standby&target_session_attrs=read-write&store=ledger"
"${lua_command[@]}" "$SOURCE/tests/fixtures/transfers.lua" "$both" persist >counts &
writer=$!
has_counted() { (($(wc -l <counts) > $1)); }
await 'commits' has_counted 200
says 0 'ok:' tsp check "postgresql://app@/app?host=$PWD/standby&store=ledger"
dismiss "$PWD/data"
setpriv "${as_user[@]}" pg_ctl promote -D standby >/dev/null
await 'commits after the failover' has_counted $(($(wc -l <counts) + 200))
kill -KILL "$writer"
wait "$writer" 2>/dev/null || true
prints '' bash -c 'sort -n counts | uniq -d'
lua "$SOURCE/tests/fixtures/transfers.lua" "$both" "$(tail -n 1 counts)" >/dev/null
