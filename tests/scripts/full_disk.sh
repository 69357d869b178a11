#!/usr/bin/env bash
# The packed backends on a small disk of their own, with live objects and garbage in each record.
if [[ -z ${HAS_OWN_MOUNTS:-} ]]; then
    unshare -rm mount -t tmpfs none /mnt 2>/dev/null || { echo 'Skipped: it needs a mount namespace' && exit; }
    HAS_OWN_MOUNTS=1 exec unshare -rm bash "$0"
fi
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
mkdir disk
mount -t tmpfs -o size=16m none disk
before_exit() { umount -l disk; }

# in_lua CODE: runs it on `store` and `root`, and commits.
in_lua() {
    lua -e "local store <close> = require('tsp').open('$backend:disk/s', { create = true })
        local root = store.root; $1; store:commit()"
}
free_kilobytes() {
    df -k --output=avail disk | tail -1
}
leave_kilobytes() {
    rm -f disk/filler
    cat /dev/zero >disk/filler 2>/dev/null || true
    truncate -s "-$1K" disk/filler
}
# make_store N: 4 MB of strings, of which one in N is live; and a large one of either kind.
make_store() {
    rm -f disk/*
    in_lua "root.all, root.live = { ('d'):rep(100000) }, { large = ('l'):rep(100000) }
        for i = 2, 4000 do root.all[i] = { ('x'):rep(900) .. i } end
        for i = $1, 4000, $1 do root.live[i] = root.all[i] end"
    tsp gc disk/s >/dev/null
    in_lua "root.all = nil"
}
check_store() {
    tsp check disk/s >/dev/null
    in_lua "assert(root.live.large == ('l'):rep(100000))
        for i = $1, 4000, $1 do assert(root.live[i][1] == ('x'):rep(900) .. i) end"
}

for backend in lmdb sqlite mem; do
    echo "$backend: a commit that fails gives its room back"
    make_store 2
    leave_kilobytes 512
    says 1 full in_lua "root.huge = ('h'):rep(8000000)"
    (($(free_kilobytes) >= 512)) || fail "only $(free_kilobytes) KiB are left"

    for room in 128 512; do
        echo "$backend: a collection that fails in $room KiB leaves room to delete and to shrink"
        make_store 2
        leave_kilobytes $room
        says 1 full tsp gc disk/s
        says 1 full tsp gc disk/s
        check_store 2
        in_lua "root.live = nil"
        tsp gc disk/s >/dev/null
        (($(free_kilobytes) > 4000)) || fail "only $(free_kilobytes) KiB are free"
    done

    echo "$backend: room for one copy of the live data is enough to shrink"
    make_store 3
    leave_kilobytes 2200
    tsp gc disk/s >/dev/null
    (($(free_kilobytes) > 4000)) || fail "only $(free_kilobytes) KiB are free"
    check_store 3

    echo "$backend: a handle goes on after it has collected in little room"
    make_store 3
    leave_kilobytes 2200
    in_lua "local kept = root.live; store:gc(); kept.new = ('n'):rep(100000); store:commit(); store:gc()"
    in_lua "assert(#root.live.new == 100000)"
    check_store 3
    absent disk/s.tsp-draft
done
