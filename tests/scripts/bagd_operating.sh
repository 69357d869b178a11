#!/usr/bin/env bash
# tsp server: its reports, and adding, draining and retiring directories.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
# shellcheck source=tests/servers.sh
source "$SOURCE/tests/servers.sh"

serve() {
    printf '%s\n' "$@" >data/server.cfg
    supervise "$PWD/data" TERM tsp-bagd -f -l -d "$PWD/data"
    await tsp-bagd tsp server data status
}
restart() { dismiss "$PWD/data" && serve "$@"; }
# of REPORT FIELD: that field of each row.
of() { json "*(row['$2'] for row in d['$1'])" tsp server --json data "$1"; }
is_even() {
    prints True json "(lambda b: max(b) < 1.5 * min(b))([r['bytes'] for r in d['directories'] if r['state'] == 'active'])" \
        tsp server --json data directories
}
is_whole() { tsp export --lines bags:data | cmp - rows.json; }

mkdir -p data/{a,b,c,d}
as_user=()
serve a
seq 20000 | sed 's/.*/{"id":&}/' >rows.json
tsp import --lines rows.json bags:data
tsp create $'bags:data?store=\e[31m\tred'
prints '6 6' of stores stripes
says 0 '"\u001b[31m\t' tsp server data stores
says 0 budget_bytes tsp server bags:data/_SOCKET_ status
prints 15 json "len(d['bags'])" tsp server --json data bags
says 0 "$EUID" of clients user
prints '{"locks":[]}' tsp server --json data locks
says 1 'no other directory' tsp server data drain 0
says 1 'no directory elsewhere' tsp server data drain elsewhere
says 1 'numbered from 0' tsp server data drain 7
says 2 'needs a directory' tsp server data drain
says 2 'no action' tsp server data dance
says 1 'cannot connect' tsp server nowhere status

restart a b c
says 0 '8 bags moved' tsp server data rebalance
is_even
says 0 '0 bags moved' tsp server data rebalance

# A drained directory stays empty, also after a restart.
tsp server data drain a >/dev/null
is_even
restart a b c
tsp create 'bags:data?store=later'
prints 'drained active active' of directories state
prints '' find data/a -name '0*'
tsp server data refill 0 >/dev/null
is_even
tsp server data drain b >/dev/null
restart a c
is_whole

# Six stripes cannot be even on four directories.
restart a b c d
tsp server data refill b >/dev/null
tsp upgrade bags:data
prints 8 json "*(s['stripes'] for s in d['stores'] if s['store'] == 'main')" tsp server --json data stores
is_even
is_whole
dismiss "$PWD/data"
prints '' bash -c 'grep tsp-bagd: data.log || true'
