#!/usr/bin/env bash
# The random programs, on a backend whose sweeps can stop after any object.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"

compile libstepwise.so -shared -fPIC "$SOURCE/tests/fixtures/stepwise_backend.c"
says 0 '2 passed, 0 failed' \
    tsp conform --plugin libstepwise.so --only model ${TSP_TEST_FULL:+--full} stepwise:
