#!/usr/bin/env bash
# The paged store on a scripted server, which takes the place of the PostgreSQL module.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
compile postgres.so "$SOURCE/tests/fixtures/scripted_server.c" -I"$SOURCE" -D_GNU_SOURCE -shared -fPIC
compile paged_faults "$SOURCE/tests/fixtures/paged_faults.c" "$SOURCE/conformance/faults/intercept_memory.c" \
    -I"$SOURCE" -D_GNU_SOURCE "$PWD/postgres.so"
TSP_MODULE_PATH=$PWD ./paged_faults
