#!/usr/bin/env bash
# get, set, unset, ls and diff, and what starts at a path: paths.sh [URI]. The URI has NAME in it.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"

pattern=${1:-'lmdb:NAME?sync=off'}
python3 "$SOURCE/tests/fixtures/edit_at_random.py" "${pattern/NAME/random}" mem:before

# Writers take turns, or retry. One that is killed has made its whole change, or none.
store=${pattern/NAME/shared}
tsp create "$store"
tsp set "$store" /log '[]'
writers=()
for writer in 1 2 3; do
    for n in {1..8}; do
        tsp set "$store&timeout=60000" /log/- "[$writer,$n]"
        tsp set "$store&timeout=60000" /last "$writer"
    done &
    writers+=($!)
done
for delay in 0.001 0.003 0.01 0.03; do
    timeout -s KILL "$delay" tsp set "$store&timeout=60000" /killed "[$(seq -s , 3000)]" || true
done 2>/dev/null
for writer in "${writers[@]}"; do
    wait "$writer"
done
prints '24 3000' json 'len({*map(tuple, d["log"])}), len(d.get("killed", range(3000)))' tsp export "$store"
says 0 ok: tsp check "$store"

store="${pattern/NAME/guarded}&layers=savepoint,acl"
tsp import - "$store" <<<'{"ours": {"n": 1}, "secret": "s"}'
tsp acl "$store" grant '*' read / --deep
tsp acl "$store" revoke '*' read /secret
tsp acl "$store" grant bob write /ours --deep
tsp set --as bob "$store" /ours/new '{"deep": ["x"]}'
prints '"x"' tsp get --as cat "$store" /ours/new/deep/0
for command in 'set /ours/n 2' 'unset /ours/n' 'get /secret'; do
    # shellcheck disable=SC2086 # the words of a command
    says 1 'cat' tsp ${command%% *} --as cat "$store" ${command#* }
done
says 0 'denied              -  secret' tsp ls --as cat "$store"
says 0 '1 objects that the principal may not read' tsp du --as cat "$store"
[[ -z ${1:-} ]] || exit 0

# No command hands a terminal a control, or a mark that reverses the text after it.
marked='{"a\u009b\u202e":{"k":"\u001b\u2028\u2066é…"}}'
key=$'a\xc2\x9b\xe2\x80\xae'
tsp import - marked <<<"$marked"
tsp import - before-marks <<<'{}'
prints "$marked" tsp get marked /
says 0 '/a~xc2~x9b~xe2~x80~xae/k' tsp du marked "/$key"
for words in 'show marked' 'graph marked' 'export marked' "ls marked /$key" "du marked /$key" \
    "get marked /$key/$key" "info $key" 'diff --all marked before-marks'; do
    # shellcheck disable=SC2086 # the words are split
    printed=$(tsp $words 2>&1) || true
    if [[ -z $printed ]] || LC_ALL=C grep -q $'\x1b\\|\xc2\x9b\\|\xe2\x80[\xa8\xae]\\|\xe2\x81\xa6' <<<"$printed"; then
        fail "tsp $words printed ${printed@Q}"
    fi
done

# A wrong path names the step, and what is there. Nothing changes.
tsp import - s <<<'{"orders": [{"total": 5, "note": "hi"}], "\u001b[2J": {"<b>&\"": "x"}}'
tsp copy s unchanged
says 1 'no "1" in /orders, which is a list of 1 element, numbered from 0 to 0' tsp get s /orders/1/total
says 1 'no "sum" in /orders/0, which is a map of 2 keys: total, note' tsp unset s /orders/0/sum
says 1 'no "x" in /orders/0/total, which is 5, which has no parts' tsp set s /orders/0/total/x 1
says 1 'no "new" in /, which is a map of 2 keys: orders, ~x1b[2J' tsp set s /new/deeper 1
says 1 'a last step of - appends' tsp set s /orders/1 1
says 1 'no "-1"' tsp get s /orders/-1
says 1 'starts with a slash' tsp ls s orders
says 1 'but not removed' tsp unset s /
says 1 'column 1: paid is no value' tsp set s /state paid
says 1 'after one value' tsp set s /state '1 2'
says 1 'is empty' tsp set s /state - </dev/null
says 1 'read-only' tsp set 's?mode=ro' /state 1
says 0 'same graph' tsp diff s unchanged

prints $'integer             -  total\nstring              2  note' tsp ls s /orders/0
prints $'list                1  orders\n... and 1 more' tsp ls --limit 1 s
says 0 '#0 string' tsp show s /orders/0/note
says 0 '\"hi\"' tsp graph s /orders/0/note
prints '{"total":5,"note":"hi"}' tsp export --lines s /orders
tsp dump s /orders/0 | tsp load - part
prints 5 tsp get part /total
for command in ls 'du --depth 3' 'du --html' 'diff --all part'; do
    # shellcheck disable=SC2086 # the words of a command
    [[ $(tsp $command s || true) =~ ^[^$'\e']*~x1b[^$'\e']*$ ]] || fail "$command prints a key as it is"
done
[[ $(tsp du --html s) == *'&#60;b&#62;&#38;&#34;'* && $(tsp du --html s) != *'<b>'* ]] || fail 'a key is taken for HTML'

# Tables, raw objects, sharing and depth.
compile odd_graphs "$SOURCE/tests/fixtures/odd_graphs.c"
for kind in table cycle sharing deep raw; do
    ./odd_graphs "$kind" "$kind"
    tsp copy "$kind" "$kind.copy"
    (ulimit -s 256 && says 0 'same graph' tsp diff "$kind" "$kind.copy" && says 0 100.0% tsp du --depth 32 "$kind")
done
tsp set table /-5/- 1
tsp unset table /b
prints "[('keys', '/b'), ('size', '/-5/0')]" json '[(x["difference"], x["path"]) for x in d["differences"]]' \
    tsp diff --all --json table table.copy
tsp set sharing /1 '[]'
says 1 'differ in sharing at /1' tsp diff sharing sharing.copy

# Completion offers the keys.
# shellcheck source=tools/completion.bash
source "$SOURCE/tools/completion.bash"
COMP_WORDS=(tsp get s /orders/0/to) COMP_CWORD=3 COMP_LINE='tsp get s /orders/0/to' COMP_POINT=22
_tsp tsp /orders/0/to s
[[ ${COMPREPLY[*]} == /orders/0/total ]] || fail "completion gave ${COMPREPLY[*]}"
