#!/usr/bin/env bash
# The bag server on a small disk of its own, which stores and other files fill.
if [[ -z ${HAS_OWN_MOUNTS:-} ]]; then
    unshare -rm mount -t tmpfs none /mnt 2>/dev/null || { echo 'Skipped: it needs a mount namespace' && exit; }
    HAS_OWN_MOUNTS=1 exec unshare -rm bash "$0"
fi
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
# shellcheck source=tests/servers.sh
source "$SOURCE/tests/servers.sh"
mkdir data
mount -t tmpfs -o size=8m none data
before_exit() { dismiss "$PWD/data" && umount -l data; }
start_bags data

# in_lua NAME CODE: one transaction on `root`.
in_lua() {
    lua -e "local store <close> = require('tsp').open('$server?store=$1', { create = true })
        store:transaction(function() local root = store.root; $2 end)"
}
# fill NAME BYTES: commits that much at a time, until it is refused.
fill() {
    says 1 full lua -e "local store <close> = require('tsp').open('$server?store=$1', { create = true })
        for i = 1, 10000 do store:transaction(function() store.root[i] = ('x'):rep($2) .. i end) end"
}
leave_kilobytes() {
    rm -f data/filler
    cat /dev/zero >data/filler 2>/dev/null || true
    truncate -s "-$1K" data/filler
}
files() { find data/one data/two -type f | sort; }

in_lua kept 'root.n = 1'
for bytes in 1000000 50000 2000; do
    fill "full$bytes" "$bytes"
done
in_lua full1000000 'for i = 1, #root do root[i] = nil end'
tsp gc "$server?store=full1000000" >/dev/null
in_lua full1000000 "root.again = ('y'):rep(20000)"

# A create that fails leaves nothing.
await 'the workers' tsp stat "$server?store=kept"
before=$(files)
python3 -c 'print("\"" + "z" * 5000000 + "\"")' >large.json
says 1 full tsp import large.json "$server?store=large"
says 1 'no such store' tsp stat "$server?store=large"
has_files_as_before() { [[ $(files) == "$before" ]]; }
await 'the draft to go' has_files_as_before

# With little room, it collects and deletes; and with none it stops and starts.
leave_kilobytes 48
in_lua full50000 'for i = 1, #root do root[i] = nil end'
tsp gc "$server?store=full50000" >/dev/null
leave_kilobytes 48
tsp delete "$server?store=full1000000"
dismiss "$PWD/data"
leave_kilobytes 0
supervise "$PWD/data" TERM tsp-bagd -f -l -d "$PWD/data"
await tsp-bagd tsp check "$server?store=kept"
rm data/filler
for store in full50000 full2000; do
    says 0 ok: tsp check "$server?store=$store"
done
dismiss "$PWD/data"
prints '' bash -c 'grep tsp-bagd: data.log || true'
