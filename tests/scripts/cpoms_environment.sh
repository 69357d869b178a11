#!/usr/bin/env bash
# A CPOMS among several users, on a full disk, and with single files mounted. It takes root.
if [[ ${1:-} != private ]]; then
    unshare -m true 2>/dev/null && exec unshare -m bash "$0" private
    echo 'SKIPPED: it takes root to be other users and to mount'
    exit 0
fi
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
exec </dev/null
before_exit() { cd / && umount -R "$scratch"; }
mount -t tmpfs -o mode=777 none "$scratch"
cd "$scratch"
cp -a "$BUILD/bin/tsp" "$BUILD/bin/cpoms" "$BUILD"/lib/libtsp.so* . # others may not reach the build
export PATH=$scratch:$PATH LD_LIBRARY_PATH=$scratch
export GCOV_ERROR_FILE=/dev/null # nor record their coverage in it
compile databases "$SOURCE/tests/fixtures/databases.c"
echo '[1]' >one.json

owner() { setpriv --reuid 70001 --regid 70001 --clear-groups "$@"; }
member() { setpriv --reuid 70002 --regid 70002 --groups 70003 "$@"; }
stranger() { setpriv --reuid 70004 --regid 70004 --clear-groups "$@"; }
root() { "$@"; }

shared_store() {
    rm -rf s
    owner tsp import one.json cpoms:s
    chgrp -R 70003 s
    chmod -R g+w,o-rwx s
}

all_can_use_every_file() {
    for user in owner member; do
        prints '' "$user" find s -type f '!' '(' -readable -writable ')'
    done
}

test_no_tool_takes_access() {
    for user in root member; do
        shared_store
        rm s/LINKFILE
        for command in 'tsp export cpoms:s' 'tsp gc cpoms:s' 'cpoms -d s garbo -a' 'cpoms -d s metro -a' \
            'cpoms -d s precis' 'cpoms precis -m -d s' 'cpoms -d s createdb more' 'cpoms -d s lsdb'; do
            # shellcheck disable=SC2086 # a command and its arguments
            (umask 077 && $user $command >/dev/null)
            all_can_use_every_file
        done
        owner cpoms -d s precis >/dev/null
        owner cpoms -d s garbofixup # which takes the privileged user
    done
}

# Each is what root leaves when it is killed before it has set a new file's rights.
test_a_file_without_its_rights_stops_nobody() {
    for name in BFRE00000 NEWDATA00000 NEWSNAP00000 STAT00000 DIROUT PARTSOUT TSPINFOOUT DATA10000; do
        shared_store
        chmod -R o+rX s
        (umask 077 && : >"s/$name")
        prints '[1]' stranger tsp export cpoms:s
        prints '[1]' owner tsp export cpoms:s
        owner cpoms -d s createdb more
        owner cpoms -d s garbo -a >/dev/null
        all_can_use_every_file
    done
}

test_a_store_without_linkfile_can_be_read_by_whoever_cannot_make_one() {
    shared_store
    rm s/LINKFILE
    chmod -R o+rX s
    says 0 'ok' stranger tsp check cpoms:s
    says 0 'main' stranger cpoms -d s lsdb
    says 1 'may not change' stranger tsp gc cpoms:s
    coproc holder { PSDIR=s stranger ./databases read; }
    read -r _ <&"${holder[0]}"
    prints '[1]' owner tsp export cpoms:s
    says 1 'locked' owner tsp gc cpoms:s
    says 1 'locked' owner cpoms -d s remove main
    echo >&"${holder[1]}"
    wait
    owner tsp gc cpoms:s >/dev/null
    rm s/LINKFILE
    mount --bind -o ro s s
    prints '[1]' tsp export cpoms:s
    umount s
    chmod a-w s/*
    prints '[1]' owner tsp export cpoms:s
}

test_a_file_that_is_mounted_alone_is_named_as_the_cause() {
    for name in DATA00000 INDX00000 LINKFILE DIRIN; do
        shared_store
        mount --bind "s/$name" "s/$name"
        if [[ $name == DIRIN ]]; then
            says 1 'DIRIN is mounted alone' cpoms -d s createdb more
        else
            says 1 "$name is mounted alone" tsp gc cpoms:s
        fi
        [[ $name != *0 ]] || PSDIR=s says 1 "$name is mounted alone" ./databases replace
        prints '[1]' tsp export cpoms:s
        umount "s/$name"
        says 0 'ok' tsp check cpoms:s
    done
}

small_disk() {
    mkdir -p disk
    ! mountpoint -q disk || umount disk
    mount -t tmpfs -o size=1m none disk
}

# leave PAGES: fills the disk but for this many.
leave() {
    cat /dev/zero >>disk/filler 2>/dev/null || true
    truncate -s "-$(($1 * $(getconf PAGESIZE)))" disk/filler
}

big_store() {
    small_disk
    python3 -c 'import json; print(json.dumps([f"{i:2000}" for i in range(200)]))' | tsp import - cpoms:disk/s
}

test_a_failed_create_leaves_no_file() {
    for pages in 0 1 2 3 4; do
        small_disk
        mkdir disk/mine
        leave "$pages"
        for place in disk/new disk/mine; do
            says 1 'disk is full' tsp import one.json "cpoms:$place"
            says 1 'disk is full' cpoms -d "$place" createdb main
        done
        prints 'disk/mine' find disk -mindepth 1 '!' -name filler
    done
}

test_collecting_needs_room_only_for_what_lives() {
    big_store
    leave 0
    tsp gc cpoms:disk/s >/dev/null # there is no garbage
    leave 4
    PSDIR=disk/s ./databases replace
    leave 0
    says 1 'disk is full' tsp gc cpoms:disk/s
    says 1 'no room' cpoms -d disk/s garbo -a
    cp disk/s/INDX00000 index
    printf '\50\0\0\0' | dd of=disk/s/INDX00000 bs=4 seek=2 conv=notrunc status=none
    says 1 'damaged' cpoms -d disk/s garbo -a
    dd if=index of=disk/s/INDX00000 conv=notrunc status=none
    leave 4
    says 0 '100% reclaimed' cpoms -d disk/s garbo -a
    prints '"four"' tsp export cpoms:disk/s
}

test_deleting_needs_no_room() {
    big_store
    cpoms -d disk/s createdb other
    leave 0
    cpoms -d disk/s remove main
    says 0 'deleted' cpoms -d disk/s garbo -o 00000
    says 0 'ok' tsp check 'cpoms:disk/s?db=other'
}

# A crash left the deletion half done, and the room that it had freed has been taken since.
test_an_unfinished_deletion_is_finished_on_a_full_disk() {
    big_store
    cpoms -d disk/s createdb other
    cpoms -d disk/s remove main
    (cd disk/s && ln LINKFILE DELETING00000 && rm DATA00000 INDX00000)
    leave 0
    says 0 'ok' tsp check 'cpoms:disk/s?db=other'
    absent disk/s/DELETING
}

test_a_replaced_database_that_stays_is_reported() {
    shared_store
    cpoms -d s createdb other
    truncate -s 10 s/DATA10000 # so nobody can tell what it links to
    says 0 'warning' tsp import --force one.json cpoms:s
}

test_closed_standard_descriptors_do_no_harm() {
    shared_store
    cpoms -d s garbo -f -a <&- >&- 2>&- || true
    cpoms -d s precis --json <&- >&- 2>&- || true
    prints '[1]' tsp export cpoms:s
    says 0 'SUMMARY' cpoms garbostat -f s/PRECSTAT
}

for test in ${TSP_TEST_ONLY:-$(compgen -A function test_)}; do "$test"; done
