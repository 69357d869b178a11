#!/usr/bin/env bash
# Waiting, following and gc=auto on backends of interface version 1.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
# shellcheck source=tests/servers.sh
source "$SOURCE/tests/servers.sh"

start_bags data
for group in waiting following reclaiming; do
    "$BUILD/tests/first_interface" "xlmdb:$PWD?sync=off" "$group"
    "$BUILD/tests/first_interface" "x$server?sync=off" "$group"
done
dismiss "$PWD/data"
