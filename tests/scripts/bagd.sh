#!/usr/bin/env bash
# The program tsp-bagd: its options, its configuration, and starting and stopping it.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
# shellcheck source=tests/servers.sh
source "$SOURCE/tests/servers.sh"

server=
before_exit() { [[ -z $server ]] || kill -KILL "$server"; }
has_ended() { ! kill -0 "$1" || [[ $(<"/proc/$1/stat") == *') Z '* ]]; }

# run DIRECTORY [OPTION...] and `end SIGNAL`: in the foreground.
run() {
    setpriv --pdeathsig KILL tsp-bagd -f -d "$@" &
    server=$!
    await tsp-bagd bash -c "! tsp stat 'bags:$1?store=none' 2>&1 | grep -q connect"
}
end() {
    local process=$server
    server=
    kill "-$1" "$process"
    wait "$process" 2>/dev/null
}

# It just runs, in a directory with a long path, privately, and alone.
home=$PWD/$(printf 'long%.0s' {1..30})
echo '[1, "two"]' >in.json
run "$home"
tsp import in.json "bags:$home/_SOCKET_"
prints 600 stat -c %a "$home/_SOCKET_"
says 1 'another server is running' tsp-bagd -f -d "$home" -s other
says 1 'is in use' tsp-bagd -f -d second -s "$home/_SOCKET_"
end KILL || true
run "$home"
prints '[1,"two"]' tsp export "bags:$home"
end TERM
absent "$home/_SOCKET_"
says 0 "uid $EUID pid" cat "$home/server.log"
says 1 'cannot connect to tsp-bagd' tsp stat "bags:$home/_SOCKET_"
says 2 usage tsp-bagd -x

# In the background, it returns once it serves.
tsp-bagd -l -d quiet -s "$PWD/socket"
server=$(<quiet/server.lock)
tsp create bags:socket
kill -TERM "$server"
await 'its end' has_ended "$server"
server=
prints '' cat quiet/server.log

# Started with its standard descriptors closed, it keeps nothing of its own there.
setpriv --pdeathsig KILL tsp-bagd -f -d closed <&- >&- 2>&- &
server=$!
await tsp-bagd tsp create bags:closed
prints $'/\n/\n/' readlink "/proc/$server/fd/"{0,1,2}
end TERM
tsp-bagd -d closed <&- >&- 2>&-
server=$(<closed/server.lock)
says 0 ok: tsp check bags:closed
kill -TERM "$server"
await 'its end' has_ended "$server"
server=

# A server that root or a member of the group runs, and that is killed, shuts nobody out.
if ((EUID == 0)); then
    chmod 755 .
    cp "$BUILD/bin/tsp-bagd" bagd # others may not be able to reach the build
    # serve_as USER GROUPS SIGNAL: starts a server, makes a store in it, and ends it.
    serve_as() {
        setpriv --reuid "$1" --regid "$1" --groups "$2" --pdeathsig KILL ./bagd -f -d owned &
        server=$!
        await "the server of $1" tsp import --force in.json "bags:owned?store=$1"
        [[ $1 != 0 ]] || prints 4001 stat -c %u owned/_SOCKET_
        end "$3" || [[ $3 == KILL ]]
    }
    install -d -o 4001 -g 4000 owned
    serve_as 4001 4000 TERM
    rm owned/server.{lock,log}
    serve_as 0 0 KILL
    prints '' find owned ! -user 4001
    serve_as 4001 4000 TERM
    chgrp -R 4000 owned
    chmod -R g+rwX owned
    serve_as 4002 4000 KILL
    serve_as 4001 4000 KILL
    serve_as 4003 4000 TERM
else
    echo 'Skipped, as it needs root: servers of other users'
fi

# Directories: a missing one is noticed, and one that has been emptied can go.
mkdir disks 'disk one' two
printf '\xef\xbb\xbf# disks\r\n2\r\n\r\n%s \r\n../two\r\nmode = 0666 # all\r\n' "$PWD/disk one" >disks/server.cfg
run disks
tsp import in.json bags:disks
if ((EUID == 0)); then
    cat >guest.c <<'END'
#define _GNU_SOURCE
#include <tsp/bags.h>
#include <unistd.h>
int main(void) {
    tsp_Bags b = tsp_newBags();
    const int is_refused = seteuid(65534) == 0 && tsp_openConnection(b, "disks", 0) == 0 &&
                           seteuid(0) == 0 && tsp_shutDownBags(b) == tsp_BagError_NOT_SUPERUSER;
    tsp_freeBags(b);
    return !is_refused;
}
END
    compile guest guest.c
    chmod 755 .
    ./guest || fail 'another user could stop the server'
fi
end TERM
mv two away
mkdir two
says 1 'its disk is not mounted' tsp-bagd -d disks
rm -r two
says 1 'cannot open ../two' tsp-bagd -d disks
mv away two
echo ../two >second/server.cfg
says 1 'belongs to another server' tsp-bagd -d second
for line in 'mode = 999' 'checkpoint = 1' 'colour = red'; do
    echo "$line" >second/server.cfg
    says 1 'server.cfg: line 1' tsp-bagd -d second
done
printf '../two\n../disk one\n' | iconv -t UTF-16 >disks/server.cfg
run disks
prints '[1,"two"]' tsp export bags:disks
says 0 'Eight clients' "$BUILD/bench/bags-bench" disks 20
end INT
