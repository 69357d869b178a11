#!/usr/bin/env bash
# tsp conform: it passes the example backend, catches broken ones, and touches nothing else.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"

compile libflat.so -shared -fPIC "$SOURCE/examples/flat_backend.c"
compile libbroken.so -shared -fPIC -I"$SOURCE" "$SOURCE/tests/fixtures/broken_backends.c"
mkdir place
says 0 ' passed, 0 failed' tsp conform --plugin libflat.so flat:place
rmdir place
says 0 'flat:PATH' tsp backends --plugin libflat.so
says 1 'cannot load' tsp conform --plugin missing.so flat:.
says 1 'unknown scheme' tsp conform flat:.
says 1 'scratch directory' tsp conform lmdb:no/such/place
says 2 'no group or scenario' tsp conform --only nothing mem:

echo '[1]' | tsp import - cpoms:precious
before=$(cksum precious/*)
prints '0 True' json 'd["total"]["failed"], d["groups"]["stores"]["passed"] > 5' \
    tsp conform --json --only stores cpoms:precious
prints "$before" cksum precious/*
says 0 'needs the capability DURABLE' tsp conform --only stores mem:

# passes SCHEME NAME, and caught SCHEME NAME TEXT: the verdict of a group or scenario.
passes() {
    says 0 ' 0 failed, 0 skipped' tsp conform --plugin libbroken.so --only "$2" "$1:."
}
caught() {
    says 1 "$3" tsp conform --plugin libbroken.so --only "$2" "$1:."
}
for scheme in nodatasync nonamesync; do
    passes "$scheme" model
    caught "$scheme" a_power_cut_during_commit 'power cut at call'
done
caught half transactions 'failed transactions'
caught half model 'replay with --seed 1'
passes halves model
caught halves a_kill_during_commit 'kill at call'
passes nolock transactions
caught nolock a_process_is_paused 'replay with --seed'
caught trusting a_commit_that_succeeds_is_found_again 'version 3 was acknowledged'
caught greedy collection 'failed collection: gc_frees_what_nothing_reaches'
for backend in "${backends[@]}"; do
    says 1 'power cut at call' tsp conform --only a_power_cut_during_commit "$backend:.?sync=off"
done
absent tsp-scratch
