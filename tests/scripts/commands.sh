#!/usr/bin/env bash
# The other commands of tsp: what they do, what they say, and what they leave alone.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"

for command in $(tsp --help | sed -n 's/^  \([a-z]*\) .*/\1/p'); do
    says 0 "Example:" tsp "$command" --help
    says 2 "usage: tsp $command" tsp "$command" --no-such-option
done
says 2 'usage' tsp
says 2 'unknown command' tsp frobnicate
says 2 'too few' tsp copy a
says 2 'needs a number' tsp show --limit many x
prints "['lmdb', 'sqlite', 'mem', 'cpoms']" json '[b["scheme"] for b in d["backends"]][:4]' tsp backends --json

printf '%s' '{"a":[1,2,{"b":"<\"\u001b[2J\\N&"}],"c":1.5}' >small.json
sed 's/1,2/1,3/' small.json >other.json
python3 -c 'import json; print(json.dumps([str(i) * 9 for i in range(60000)]))' >large.json
tsp import small.json reference
tsp import other.json other
tsp import large.json large
tsp dump reference >reference.txr
tsp dump large >large.txr
echo 'a letter' >letter

for backend in "${backends[@]}"; do
    store=$backend:store
    says 1 'no store here' tsp stat "$store"
    tsp copy reference "$store"
    prints "$backend" json 'd["scheme"]' tsp stat --json store
    tsp dump "$store" | cmp - reference.txr
    says 0 'same graph: 8 objects' tsp diff reference "$store"
    prints 'True 8' json 'd["ok"], d["stored_objects"]' tsp check --json "$store"
    says 0 'before' tsp gc "$store"

    # Nothing is overwritten without --force; and with it, not by a command that fails.
    says 1 '--force' tsp create "$store"
    says 1 '--force' tsp import other.json "$store"
    says 1 'locked' tsp copy --force "$store" "$store"
    says 1 'line 1' tsp import --force letter "$store"
    says 1 'cut short' tsp load --force - "$store" < <(head -c 200000 large.txr)
    (ulimit -f 200 && says 1 'File too large' tsp load --force large.txr "$store")
    (ulimit -f 200 && says 1 'File too large' tsp import --force large.json "$store")
    tsp dump "$store" | cmp - reference.txr
    tsp load --force - "$store" <large.txr
    tsp upgrade "$store"
    says 1 'mode=ro' tsp upgrade "$store?mode=ro"
    says 0 'same graph' tsp diff large "$store"
    tsp delete "$store"
    absent store

    for command in create 'create --force' delete gc check; do
        # shellcheck disable=SC2086 # the option is a word of its own
        says 1 "$backend:letter" tsp $command "$backend:letter"
    done
    prints 'a letter' cat letter

    # An interrupted command leaves no store, and the next one clears away what a kill left.
    for signal in TERM KILL; do
        mkfifo pipe
        tsp load pipe "$store" 2>/dev/null &
        exec 3>pipe
        head -c 300000 large.txr >&3
        kill -s "$signal" $!
        exec 3>&-
        wait $! 2>/dev/null && fail "the load should have been interrupted"
        rm pipe
        [[ $signal == KILL ]] || absent store
        says 1 "$store" tsp stat "$store"
    done
    tsp create "$store"
    tsp delete "$store"
    absent store
done

says 1 'scheme "lmdb:"' tsp stat sqlite:reference
says 1 'the schemes are lmdb, sqlite' tsp stat nosuch:store
says 1 'not TXR' tsp load small.json none
says 1 'follows the end' tsp load - none < <(cat reference.txr reference.txr)
says 1 'No such file or directory' tsp create missing/none
absent none
for command in dump export show; do
    says 1 'No space left' bash -c "tsp $command large >/dev/full"
done

says 1 'first differ in value at /a/1' tsp diff reference other
prints 'value 2 3' json 'd["difference"], d["a"], d["b"]' tsp diff --json reference other
says 1 'differ in format at /' tsp diff reference large

# Users' text stays text.
says 0 '"<\"\u001b[2J\\N&"' tsp show reference
says 0 '\"<\\\"\\u001b[2J\\\\N&amp;\"' tsp graph reference
says 1 'bad?[2Jname' tsp stat $'bad\e[2Jname'
prints '2 False' json 'len(d["objects"]), d["complete"]' tsp show --json --limit 2 reference
prints '8 True' json 'len(d["objects"]), d["complete"]' tsp show --json reference
says 1 'cannot be standard output' tsp copy reference -
echo '[null, 9007199254740991]' | tsp import - wide
prints "['-4611686018427387904', 9007199254740991]" json 'd["objects"][0]["slots"]' tsp show --json wide
