#!/usr/bin/env bash
# The paged store on a scripted server, which takes the place of the PostgreSQL module.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
compile server.so "$SOURCE/tests/fixtures/scripted_server.c" -I"$SOURCE" -D_GNU_SOURCE -shared -fPIC
# The module only leads to the server. If the test were linked with the module itself, dlopen would
# keep memory where LeakSanitizer does not look for pointers.
compile postgres.so -shared -Wl,--no-as-needed "$PWD/server.so"
compile paged_faults "$SOURCE/tests/fixtures/paged_faults.c" "$SOURCE/conformance/faults/intercept_memory.c" \
    -I"$SOURCE" -D_GNU_SOURCE "$PWD/server.so"
TSP_MODULE_PATH=$PWD ./paged_faults
