#!/usr/bin/env bash
# The cpoms tools.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
exec </dev/null
compile databases "$SOURCE/tests/fixtures/databases.c"

new_store() {
    export PSDIR=$PWD/$1
    cpoms createdb main
}

holds() {
    grep -qa "$1" "$PSDIR"/DATA* || fail "\"$1\" has gone"
}

lacks() {
    ! grep -qa "$1" "$PSDIR"/DATA* || fail "\"$1\" is still there"
}

for tool in $(cpoms --help | sed -n 's/^  \([a-z]*\) .*/\1/p'); do
    says 0 'Example:' cpoms "$tool" --help
    grep -q "^\.BI\?R\? $tool\b" "$SOURCE/tools/cpoms/cpoms.1" || fail "$tool is not in the man page"
done
says 2 'PSDIR' env -u PSDIR cpoms lsdb
says 1 'no store here' cpoms -d nowhere lsdb

# Administration.
new_store admin
prints '52 8' json 'd["databases"][0]["data_bytes"], d["databases"][0]["index_bytes"]' cpoms lsdb --json
CPOMS_PASSWORD=sesame cpoms -d admin createdb diary
says 1 'createdb: name is already in use' cpoms createdb diary
cpoms rename diary journal
CPOMS_NEW_PASSWORD=barley cpoms passwd journal
says 2 'CPOMS_NEW_PASSWORD' cpoms passwd journal
cpoms chown journal 70000
ln -s "$BUILD/bin/cpoms" lsdb
says 0 'journal        10000      2     0         52          8 -- 70000' ./lsdb
! grep -qa 'sesame\|barley' admin/* || fail 'a password is stored'
cpoms remove journal
says 1 'cannot find database' cpoms garbo journal
says 2 'either -a' cpoms garbo
says 0 'link DELETING10000' cpoms garbo -f -o 10000
says 0 '10000     -1     0    DELETED    DELETED' cpoms lsdb -a
prints 1 json 'len(d["databases"])' cpoms lsdb --json
cpoms createdb again
prints '10000 2' json 'd["databases"][1]["suffix"], d["databases"][1]["root_partition"]' cpoms lsdb --json

# An application keeps its version of the editor alive, and that its font, even in a removed database.
new_store examples
./databases editors
cpoms remove fonts
says 0 'link DOING10000' cpoms garbo -f -a
prints '["application",["editor 1","roman"]]' tsp export cpoms:
lacks gothic
./databases replace
cpoms garbo editors >/dev/null # main's garbage still counts
holds 'editor 1'
cpoms garbo main editors >/dev/null
holds 'editor 1'
cpoms garbo editors >/dev/null
lacks 'editor 1'
holds roman
says 0 '10000 "": deleted' cpoms garbo -o 10000
lacks roman
prints '["editor 2",null]' tsp export 'cpoms:?db=editors'
compgen -G 'examples/stat????????' >/dev/null || fail "the statistics of fonts were not kept"
says 0 'PRECSTAT summarises 3 files' cpoms precis

# Only a run over all databases sees that a cycle between two is garbage.
new_store cycles
./databases cycle
cpoms garbo a b >/dev/null
prints 1 json 'd["inward_references"]' cpoms garbostat --json a
cpoms garbo -a >/dev/null
# a and b keep a root cell, and a seal that has sighted one other database.
prints '[52, 151, 151]' json '[x["data_bytes"] for x in d["databases"]]' cpoms lsdb --json

# Statistics. An object takes 16 bytes, 8 more for a meta value, and its slots rounded up to 4.
#   accessible: TAGGED 64 (top); WORD 40; BYTE 36 (with meta value); SYSTEM 36 + 16 + 16 + 24
#   garbage:    TAGGED 32; BYTE 116
#   pointers:   top has 3 to this database, 1 to another, 1 nil and 1 immediate; the bytes 1;
#               the root object 1 reserved and 3; the cell 1. The garbage has 2.
new_store measured
./databases measured
before=$(cksum measured/DATA* measured/INDX*)
cpoms metro -a >/dev/null
prints "$before" cksum measured/DATA* measured/INDX*
says 1 'already has a SNAP' cpoms metro main
figures='[[d[k][t][f] for f in ("count", "bytes", "bytes_squared", "most_bytes", "pointers")]
    for k in ("accessible", "garbage") for t in ("TAGGED", "WORD", "BYTE", "SYSTEM")]'
expected='[[1, 64, 4096, 64, 5], [1, 40, 1600, 40, 0], [1, 36, 1296, 36, 1], [4, 92, 2384, 36, 5], '
expected+='[1, 32, 1024, 32, 2], [0, 0, 0, 0, 0], [1, 116, 13456, 116, 0], [0, 0, 0, 0, 0]]'
prints "$expected" json "$figures" cpoms garbostat -m --json main
prints '380 2 2' json 'd["size_now"], d["dead_pids"], d["longest_queue"]' cpoms garbostat -m --json main
prints 1 json 'd["inward_references"]' cpoms garbostat -m --json -o 10000
cpoms garbostat -m main >report
for line in 'NILS: 1  RESERVED: 1  TO THIS DB: 8  TO OTHER DBS: 1  TOTAL: 11  (IMMEDIATES: 1)' \
    'SYSTEM             4  57.14%     23.00     8.19       36  39.66%      1.25     1.64        4  45.45%' \
    '% OF ACCESSIBLE DATA FILE SPACE TAKEN UP BY POINTERS: 31.03' 'MEAN: 2.75  STD.DEV: 1.79'; do
    grep -qxF "$line" report || fail "the report lacks: $line"
done
(($(wc -L <report) <= 100 && $(wc -l <report) <= 63)) || fail 'the report is too large'

# Garbo's record is cumulative: an accessible object counts once, and tsp gc keeps it up.
says 1 'run garbo first' cpoms garbostat main
cpoms garbo -a >/dev/null
cpoms garbo -a >/dev/null
prints "$expected" json "$figures" cpoms garbostat --json main
./databases replace
tsp gc cpoms: >/dev/null
prints '3 96 20 252 304' json 'd["collections"], d["size_after_garbo"], d["accessible"]["new_bytes"],
    d["accessible"]["bytes_so_far"], d["garbage"]["bytes_so_far"]' cpoms garbostat --json main
prints '2 11' json 'd["files_summarised"], d["accessible"]["OVERALL"]["count"]' cpoms precis -m --json
says 0 "SUMMARY BY 'precis' OF 2 FILES" cpoms garbostat -m -f measured/PRECSNAP
says 0 'summarises 2 files' cpoms precis -d measured
says 1 'cannot be mixed' cpoms precis -f measured/STAT00000 measured/SNAP00000
says 1 'itself a summary' cpoms precis -f measured/PRECSTAT
says 1 'not a statistics file' cpoms garbostat -f report

# Repair after a crash in a commit.
{ ./databases crash || true; } 2>/dev/null
[[ measured/BFRE00000 -ef measured/BFRE10000 ]] || fail 'the before-look is not one file'
says 0 'lock of a dead process' cpoms lsdb
says 1 'run restoredb first' cpoms safecrack
cpoms restoredb other
absent measured/BFRE
prints '[0, 0]' json '[x["locks"] for x in d["databases"]]' cpoms lsdb --json
lacks lost
printf '\377\377' | dd of=measured/DIRIN bs=1 seek=2 conv=notrunc status=none
says 0 'unlocked 00000' cpoms safecrack

# Repair after a crash in garbo, by the tool or by opening.
for repair in 'cpoms garbofixup' 'tsp stat cpoms:'; do
    (cd measured && ln DATA00000 BEFDATA00000 && ln INDX00000 BEFINDX00000 && ln LINKFILE DOING00000 &&
        ln LINKFILE GARBORUNNING && rm DATA00000 && echo half | tee DATA00000 >NEWINDX00000)
    says 0 '"garbo" running or crashed' cpoms lsdb
    says 1 'run garbofixup first' cpoms safecrack
    $repair >/dev/null
    for prefix in BEF NEW DOING GARBO; do absent "measured/$prefix"; done
    prints '"four"' tsp export cpoms:
done

# Garbo gives up on a database whose index has lost a live object, and changes nothing.
for entry in '\0\0\0\0' '\044\0\0\0' '\050\0\0\0'; do
    rm -rf harmed && echo '[[1]]' | tsp import - cpoms:harmed
    printf '%b' "$entry" | dd of=harmed/INDX00000 bs=4 seek=3 conv=notrunc status=none
    before=$(cksum harmed/DATA* harmed/INDX*)
    says 1 'pid 0x80010003' cpoms -d harmed garbo -a
    prints "$before" cksum harmed/DATA* harmed/INDX*
done

# No tool disturbs a live process.
coproc holder { ./databases hold; }
read -r _ <&"${holder[0]}"
says 1 'database is locked' cpoms garbo other
says 1 'database is locked' cpoms restoredb main
says 1 'those locks stay' cpoms safecrack
prints '-1' json 'd["databases"][0]["locks"]' cpoms lsdb --json
echo >&"${holder[1]}"
wait

# An interrupt leaves the store usable, and clean. The pipe holds garbo up until the signal is sent.
new_store interrupted
for i in {1..12}; do cpoms createdb "d$i"; done
python3 - <<'END'
import fcntl, os, signal, subprocess
read_end, write_end = os.pipe()
fcntl.fcntl(write_end, fcntl.F_SETPIPE_SZ, 4096)
garbo = subprocess.Popen(["cpoms", "garbo", "-f", "-a"], stdout=write_end, stderr=subprocess.DEVNULL)
os.close(write_end)
os.read(read_end, 1)
garbo.terminate()
while os.read(read_end, 4096):
    pass
assert garbo.wait() == -signal.SIGTERM
END
for prefix in BEF NEW DOING GARBO DIRLOCK; do absent "interrupted/$prefix"; done
prints 0 json 'sum(x["locks"] for x in d["databases"])' cpoms lsdb --json
says 0 'ok' tsp check 'cpoms:?db=d12'
