#!/usr/bin/env bash
# Makes the archive of stores for a release that changes a format:
#   SOURCE=$PWD BUILD=$PWD/build bash tests/frozen/make.sh
# Each store is as a killed writer leaves it. An archive that has been released is never made again.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
# shellcheck source=tests/servers.sh
source "$SOURCE/tests/servers.sh"

archive=$SOURCE/tests/frozen/$(tsp --version | cut -d ' ' -f 2).tar.gz
[[ ! -e $archive ]] || fail "$archive exists"
content() { "$BUILD/tests/frozen_content" "$@" >content.log 2>&1 || fail "$(<content.log)"; }
fill() { tsp copy model "$1" 2>/dev/null && content age "${1%\?layers=}"; }

content make 'lmdb:model?layers=savepoint,acl'
lua "$SOURCE/tests/frozen/content.lua" make model
mkdir stores
for backend in "${backends[@]}"; do
    fill "$backend:stores/$backend"
done
fill 'cpoms:stores/databases?layers='
cpoms -d stores/databases garbo -a >/dev/null

start_bags bags
tsp copy model "$server"
dismiss "$PWD/bags" # so that some of it is in the bags alone, and some in the log
start_bags bags
content age "$server"
rm bags.wanted
kill -KILL "$(<bags.pid)"
wait "$(cut -d ' ' -f 1 bags.supervisor)"
rm bags/{_SOCKET_,server.lock,server.log}
mv bags stores

start_postgres postgres
fill "$server"
pg_dump --no-owner "$server" | grep -vE '^(--|\\(un)?restrict|$)' >stores/postgres.sql

content age model
tsp dump model >stores/layered.txr
tsp dump --plain model >stores/plain.txr
rm stores/{lmdb-lock,sqlite-shm}
tar --sort=name --owner=0 --group=0 --numeric-owner -C stores -c . | gzip -9n >"$archive"
