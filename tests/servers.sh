# Throwaway servers for the script tests, on Unix sockets. Sourced after lib.sh.
# shellcheck shell=bash disable=SC2034,SC2154 # the variables are shared with the tests and lib.sh

# supervise DIRECTORY SIGNAL COMMAND...: runs a server, and starts it again whenever it ends, until
# `dismiss DIRECTORY`. If this script dies, the server gets the signal.
supervised=()
supervise() {
    local directory=$1 signal=$2
    shift 2
    touch "$directory.wanted"
    # shellcheck disable=SC2016 # for the inner shell
    setpriv --pdeathsig KILL bash -c 'while [[ -e $0.wanted ]]; do "$@" & echo $! >"$0.pid"; wait; done' \
        "$directory" setpriv "${as_user[@]}" --pdeathsig "$signal" "$@" >>"$directory.log" 2>&1 &
    echo "$! $signal" >"$directory.supervisor"
    supervised+=("$directory")
}

dismiss() {
    local supervisor signal
    [[ -e $1.wanted ]] || return 0
    read -r supervisor signal <"$1.supervisor"
    rm "$1.wanted"
    while kill -0 "$supervisor" 2>/dev/null; do
        kill "-$signal" "$(<"$1.pid")" 2>/dev/null || true
        sleep 0.02
    done
}

before_exit() {
    local directory
    for directory in "${supervised[@]}"; do
        dismiss "$directory"
    done
}

# await WHAT COMMAND...: waits up to a minute for the command to succeed.
await() {
    local what=$1 deadline=$((SECONDS + 60))
    shift
    until "$@" >/dev/null 2>&1; do
        ((SECONDS < deadline)) || fail "gave up waiting for $what: $(tail -n 5 ./*.log)"
        sleep 0.02
    done
}

as_user=()

# PostgreSQL refuses to run as root.
use_postgres() {
    local variable
    for variable in "${!PG@}"; do
        unset "$variable"
    done
    PATH=$(printf '%s\n' /usr/lib/postgresql/*/bin | sort -V | tail -n 1):$PATH
    ((EUID != 0)) || as_user=(--reuid nobody --regid nogroup --clear-groups)
    chmod 755 "$scratch"
}

# new_directory NAME: one that the server's user owns.
new_directory() {
    mkdir -m 700 "$1"
    ((EUID != 0)) || chown nobody: "$1"
}

# run_postgres NAME: serves the cluster in that directory, which also holds its socket.
run_postgres() {
    supervise "$PWD/$1" QUIT postgres -D "$PWD/$1" -k "$PWD/$1" -h ''
    await PostgreSQL pg_isready -U admin -d postgres -h "$PWD/$1"
}

# sql NAME STATEMENT: as the cluster's superuser.
sql() {
    psql -XAtq -v ON_ERROR_STOP=1 -h "$PWD/$1" -U admin -d "${database:-postgres}" -c "$2"
}

# start_postgres NAME: a cluster, and an ordinary role that owns a database. Its settings are the
# default ones, except that it does not sync: tests crash the server, but never the machine.
# Sets `server` to its URI, and `crash` to a command that stops it in immediate mode.
start_postgres() {
    use_postgres
    new_directory "$1"
    setpriv "${as_user[@]}" initdb --no-sync -A trust -U admin -E UTF8 --locale C -D "$1" >/dev/null
    echo 'fsync = off' >>"$1/postgresql.conf"
    run_postgres "$1"
    sql "$1" 'CREATE ROLE app LOGIN'
    sql "$1" 'CREATE DATABASE app OWNER app'
    server="postgresql://app@/app?host=$PWD/$1"
    crash="kill -QUIT \$(cat '$PWD/$1.pid')"
}

# start_pooler NAME DATABASE...: PgBouncer, with its socket in that directory. Each other argument is a
# line of its section [databases]. It resets nothing between clients, so whatever one leaves is seen.
start_pooler() {
    new_directory "$1"
    printf '%s\n' '[databases]' "${@:2}" '[pgbouncer]' "unix_socket_dir = $PWD/$1" 'listen_addr =' \
        'listen_port = 5432' 'auth_type = any' 'server_reset_query =' 'server_login_retry = 0' >"$1/ini"
    chmod 644 "$1/ini"
    PATH=$PATH:/usr/sbin supervise "$PWD/$1" KILL pgbouncer "$PWD/$1/ini"
    await PgBouncer test -S "$1/.s.PGSQL.5432"
}

# start_bags NAME: a bag server with two directories. Sets `server` and `crash` likewise.
start_bags() {
    mkdir -p "$1/one" "$1/two"
    printf '%s\n' one two >"$1/server.cfg"
    as_user=()
    supervise "$PWD/$1" TERM tsp-bagd -f -l -d "$PWD/$1"
    await tsp-bagd test -S "$1/_SOCKET_"
    server="bags:$PWD/$1/_SOCKET_"
    crash="kill -KILL \$(cat '$PWD/$1.pid')"
}
