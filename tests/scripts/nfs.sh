#!/usr/bin/env bash
# tsp-nfs with libnfs's tools, and with Lua beside it:  nfs.sh [URI], where the URI is of a server's
# store, with NAME for its name.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
# shellcheck source=tests/servers.sh
source "$SOURCE/tests/servers.sh"

server=
before_exit() { [[ -z $server ]] || kill -KILL "$server"; }

# serve URI [OPTION...] and `end SIGNAL`. `url PATH` names a file on the server.
serve() {
    : >nfs.log
    setpriv --pdeathsig KILL tsp-nfs "$@" --port 0 >nfs.log &
    server=$!
    await tsp-nfs grep -q nfs-ls nfs.log
    ports=$(grep -o 'nfsport=[0-9]*&mountport=[0-9]*' nfs.log)
}
end() {
    local process=$server
    server=
    kill "-$1" "$process"
    wait "$process" 2>/dev/null || [[ $1 == KILL ]]
}
url() { echo "nfs://127.0.0.1/${1:-}?$ports"; }
copy_tree() { "$BUILD/tests/copy_tree" "$1" "$(url)" "$2"; }

# serves DIRECTORY: the tree has its names, types, modes and contents.
serves() {
    rm -rf out
    mkdir out
    copy_tree out out
    diff -r --no-dereference "$1" out
    diff <(find "$1" -mindepth 1 -printf '%P %m\n' | sort) <(find out -mindepth 1 -printf '%P %m\n' | sort)
}

# in_lua URI CODE: one transaction on `store`.
in_lua() {
    lua -e "local store <close> = require('tsp').open('$1'); store:transaction(function() $2 end)"
}

head -c 3000001 /dev/urandom >large
if (($#)); then
    store=${1/NAME/files}
    serve "$store"
    setpriv --pdeathsig KILL nfs-cp large "$(url /large)" >/dev/null & # it retries for ever
    for i in {1..20}; do
        in_lua "$store" "store:write_file('lua$i', 'from Lua $i')"
        prints "from Lua $i" nfs-cat "$(url "/lua$i")"
    done
    wait $!
    in_lua "$store" "io.write(store:read_file('large'))" | cmp - large
    end TERM
    exit
fi

# A real tree goes in and out, and moves to the other backends.
tree=/usr/include
[[ ${TSP_TEST_FULL:-} ]] || tree+=/linux
echo '{"other": [1, 2]}' >other.json
tsp import other.json 'lmdb:a?layers=savepoint'
serve a
grep -q 'mount -t nfs -o vers=3,tcp,port=[1-9].*,nosuid,nodev ' nfs.log
# Any client can plant a set-user-id program or a device, so no mount command may lack these.
mounts=$(cd "$SOURCE" && grep -rIE 'mount .*-t +nfs' README.md bench bindings docs examples scripts servers tests tools)
prints '' sed /nosuid,nodev/d <<<"$mounts"
says 1 'in use' tsp-nfs mem: --port "${ports##*=}"
copy_tree in "$tree" >/dev/null
serves "$tree"
end TERM
setpriv --pdeathsig KILL tsp-nfs a --port 0 <&- >&- 2>&- &
server=$!
await 'its signals to be set up' bash -c "readlink /proc/$server/fd/* | grep signalfd"
prints $'/\n/\n/' readlink "/proc/$server/fd/"{0,1,2}
end TERM
for backend in cpoms sqlite mem; do
    tsp copy a "$backend:$backend"
    serve "$backend" --read-only
    serves "$tree"
    end INT
done

# It goes back to a savepoint. Lua has the same files, and the store's other data.
tsp savepoint a set before
serve a
nfs-cp large "$(url /große.bin)" >/dev/null
nfs-cat "$(url /große.bin)" | cmp - large
end TERM
in_lua a "assert(store.root.other[2] == 2)
    io.write(store:read_file('große.bin', 0, 7), store:read_file('/große.bin', 7))
    store:remove_file('große.bin')
    store:make_directory('lua/')
    store:write_file('draft', 'from ...')
    store:rename_file('draft', 'lua/note')
    assert(store:file_info('lua/note').size == 8 and store:file_info('lua').type == 'directory')
    store:write_file('lua/note', 'Lua', 5)
    assert(table.concat(store:list_files('lua')) == 'note')
    assert(select(2, pcall(store.remove_file, store, 'lua')):find('lua: Directory not empty'))" |
    cmp - large
serve a
prints 'from Lua' nfs-cat "$(url lua/note)"
says 0 ' 8 note' nfs-ls "$(url lua)"
end TERM
tsp savepoint a rollback before
serve a
serves "$tree"
end TERM

# Killed while it writes, it has all that it acknowledged.
has_lines() { (($(wc -l <"$2") >= $1)); }
for backend in "${backends[@]}"; do
    serve "$backend:killed-$backend"
    : >acknowledged
    copy_tree in /usr/include >acknowledged 2>/dev/null &
    await 'some files' has_lines 100 acknowledged
    end KILL
    ! wait $! || fail 'the copy ended before the kill'
    tsp check "killed-$backend" >/dev/null
    serve "killed-$backend"
    rm -r out
    mkdir out
    copy_tree out out
    (cd /usr/include && xargs -d '\n' sha1sum) <acknowledged | (cd out && sha1sum --quiet -c)
    end TERM
done

echo '[1]' | tsp import - list
says 1 'must be a map' tsp-nfs list --port 0
tsp create empty
says 1 'no file tree yet' tsp-nfs empty --port 0 --read-only
says 1 'numeric address' tsp-nfs empty --listen nowhere
says 2 'a port is a number' tsp-nfs empty --port 70000
says 2 usage tsp-nfs
