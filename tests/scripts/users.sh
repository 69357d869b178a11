#!/usr/bin/env bash
# The LMDB and SQLite backends among several users: the files beside a store shut nobody out.
setpriv --reuid 61234 true 2>/dev/null || { echo 'Skipped: it needs root' && exit; }
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
owner=61234 member=61235 stranger=61236 group=62000
chmod 755 .
cp -a "$BUILD/bin" "$BUILD/lib" . # the build directory may be closed to them
PATH=$PWD/bin:$PATH
export LD_LIBRARY_PATH=$PWD/lib LUA_CPATH_5_4="$PWD/lib/lua/5.4/?.so"

# as USER COMMAND...
as() {
    setpriv --reuid "$1" --regid "$1" --groups "$(($1 == stranger ? stranger : group))" "${@:2}"
}
# lua_as USER CODE
lua_as() {
    as "$1" "${lua_command[@]}" -e "local tsp = require 'tsp'; $2"
}
# make_store MODE: a store with nothing beside it, in a directory that has this mode.
make_store() {
    rm -rf home
    mkdir -m "$1" home
    echo '{"n":1}' | tsp import - "$backend:home/s"
    rm -f home/s-*
    chown $owner:$group home/s
    chmod 664 home/s
}
leave_files_as() {
    lua_as "$1" "local reader = tsp.open 'home/s?mode=ro'; os.exit(0)"
    compgen -G 'home/s-*' >/dev/null || fail "the reader has left no file"
}
commit_as() {
    lua_as "$1" "local store <close> = tsp.open 'home/s'; store.root.n = $2; store:commit()"
    prints "{\"n\":$2}" as "$1" tsp export home/s
}

for backend in lmdb sqlite; do
    echo "$backend: in a sticky directory, the owner does everything after another's visit"
    make_store 1777
    leave_files_as $member
    commit_as $owner 2
    as $owner tsp gc home/s >/dev/null
    commit_as $member 3
    says 1 'not permitted' as $member tsp gc home/s
    prints '{"n":3}' as $owner tsp export home/s
    echo '{"n":4}' | as $owner tsp import --force - "$backend:home/s"
    prints '{"n":4}' as $owner tsp export home/s
    commit_as $owner 5
    as $owner tsp delete home/s
    echo '{"n":6}' | as $owner tsp import - "$backend:home/s"
    prints '{"n":6}' as $owner tsp export home/s

    echo "$backend: a store is given away without the files that a reader left"
    make_store 777
    leave_files_as $owner
    chown $stranger:$stranger home/s
    commit_as $stranger 2

    echo "$backend: one who may only read gets in beside a writer that opens and closes"
    make_store 777
    commit_as $owner 1
    lua_as $owner "for n = 1, 100 do
            local store <close> = tsp.open 'home/s?timeout=60000'; store.root.n = n; store:commit()
        end io.open('home/done', 'w')" &
    lua_as $stranger "for _ = 1, 2000 do
            do local store <close> = tsp.open 'home/s?mode=ro'; assert(store.root.n) end
            if io.open 'home/done' then break end
            os.execute 'sleep 0.001'
        end"
    wait $!
done

echo "sqlite: a log with commits stays, even if it shuts the new owner out"
backend=sqlite
make_store 777
lua_as $owner "local store = tsp.open 'home/s'; store.root.n = 2; store:commit(); os.exit(0)"
chown $stranger:$stranger home/s
says 1 'Permission denied' as $stranger tsp gc home/s
chown $stranger home/s-wal
prints '{"n":2}' as $stranger tsp export home/s
commit_as $stranger 3
