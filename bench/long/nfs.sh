#!/usr/bin/env bash
# The NFS gateway, through libnfs's tools:  bench/long/nfs.sh BUILD SCHEME [MEGABYTES [ENTRIES]]
# It works in a new directory under TMPDIR, which should be on a disk.
set -euo pipefail
usage='usage: nfs.sh BUILD SCHEME [MEGABYTES [ENTRIES]]'
build=$(realpath "${1:?$usage}")
scheme=${2:?$usage} megabytes=${3:-1000} entries=${4:-100000}
scratch=$(mktemp -d)
server=
trap '[[ -z $server ]] || kill "$server"; wait; rm -rf "$scratch"' EXIT
cd "$scratch"

serve() {
    exec {output}< <(exec "$build/bin/tsp-nfs" "$scheme:$1" --port 0)
    server=$!
    ports=$(grep -m 1 -o 'nfsport=[0-9]*&mountport=[0-9]*' <&"$output")
}

stop() {
    kill "$server"
    wait "$server"
    server=
}

# seconds COMMAND...: how long it takes. Earlier writes reach the disk first, and each command finds
# as much memory just freed, since a virtual machine is slow to fill pages that it has not used lately.
seconds() {
    local TIMEFORMAT=%R
    cp --reflink=never file spare
    sync
    rm spare
    { time "$@" >/dev/null 2>&3; } 3>&2 2>&1
}

# Meanwhile, notes the server's anonymous memory.
watched() {
    (while grep RssAnon "/proc/$server/status" >>memory; do sleep 0.02; done) >/dev/null &
    seconds "$@"
    kill $!
}

copy_synced() { "$@" && sync "${@: -1}"; }

head -c "${megabytes}000000" /dev/urandom >file
local_copy=$(seconds copy_synced cp --reflink=never file copy)
rm copy
serve large
going_in=$(watched nfs-cp file "nfs://127.0.0.1//file?$ports")
stop
serve large
going_out=$(watched copy_synced nfs-cp "nfs://127.0.0.1//file?$ports" copy)
stop
cmp file copy
awk -v size="$megabytes" -v local="$local_copy" -v in_="$going_in" -v out="$going_out" '
    $2 > most { most = $2 }
    END { printf "MB/s: local copy %.0f, in %.0f (%.2f), out %.0f (%.2f); %.0f MB of memory\n",
          size / local, size / in_, local / in_, size / out, local / out, most * 1.024e-3 }' memory

for count in $((entries / 10)) "$entries"; do
    LUA_CPATH_5_4="$build/lib/lua/5.4/?.so" ${LUA:-lua5.4} -e "
        local store <close> = require('tsp').open('$scheme:$count', { create = true })
        for i = 1, $count do store:write_file('file ' .. i, '') end
        store:commit()"
    serve "$count"
    echo "Listing $count entries: $(seconds nfs-ls "nfs://127.0.0.1/?$ports") s"
    [[ $(nfs-ls "nfs://127.0.0.1/?$ports" | wc -l) == "$count" ]]
    stop
done
