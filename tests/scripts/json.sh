#!/usr/bin/env bash
# tsp import and tsp export.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"

round_trip() {
    tsp import --force "$1" store && tsp export store
}

# Values come back equal, and keys in their order, from every backend.
text='{"z":[1,-2.5,1e+300,1.0,-0.0,9223372036854775807,-9223372036854775808,-4611686018427387904],'
text+='"a":{"":null,"t":true,"f":false},"é😀":"\u0000\u001b\u009b\"\\\n","empty":[[],{}]}'
echo "$text" >all.json
for backend in "${backends[@]}"; do
    tsp import all.json "$backend:$backend"
    prints "$text" tsp export "$backend"
done
tsp export --pretty mem >pretty.json
same_json all.json pretty.json
python3 -c 'import json; print(json.dumps({f"k{i * 7919 % 5000}": [i] * (i % 300) for i in range(2000)}))' >wide.json
round_trip wide.json >out.json
same_json wide.json out.json
prints '"x"' round_trip - <<<'"x"'

# Encodings, marks, line ends and blank lines make no difference.
printf '{"name":"Ærø"}\n[2]\n3\n' >lines.txt
printf '\r\n{"name":"Ærø"}\r\n \t\r\n\r\n[2]\r3' >messy.txt
for source in lines.txt messy.txt; do
    for encoding in UTF-8 UTF-16LE UTF-16BE UTF-32LE UTF-32BE; do
        for mark in '' '\xef\xbb\xbf'; do
            { printf '%b' "$mark" && cat "$source"; } | iconv -f UTF-8 -t "$encoding" >variant
            prints '[{"name":"Ærø"},[2],3]' round_trip variant
        done
    done
done
prints "$(<lines.txt)" tsp export --lines store
echo '{"a":1}' | tee one.jsonl >one.txt
prints '[{"a":1}]' round_trip one.jsonl
tsp import --lines one.txt one
prints '[{"a":1}]' tsp export one
says 1 'root is a list' tsp export --lines mem

# Bad JSON is refused with its place, and leaves nothing behind.
refused() {
    printf '%b' "$2" >bad.json
    says 1 "$1" tsp import bad.json cpoms:none
    absent none
}
refused 'line 3, column 6' '{\r\n"a": 1,\r\n"b": ]}'
refused 'line 4, column 3' '[1]\n\n[2]\n[3,\n'
refused 'line 1, column 5' '[1] 2'
refused 'duplicate' '{"a":1,"a":2}'
refused '64-bit' '[18446744073709551616]'
refused 'UTF-8' '["caf\xe9"]'
refused 'UTF-16LE' '\xff\xfe[\0\0\xd8]\0'
refused 'empty' ' \n'
refused '2048 levels' "$(printf '[%.0s' {1..3000})"
says 1 'No such file' tsp import missing.json none
says 1 'Is a directory' tsp import . none
absent none

# What JSON cannot hold is refused at once, with nothing printed.
compile odd_graphs "$SOURCE/tests/fixtures/odd_graphs.c"
for kind in cycle raw sharing NaN UTF-8 key; do
    ./odd_graphs "$kind" "$kind"
    says 1 "$kind" tsp export "$kind"
    says 1 'tsp dump' tsp export "$kind"
    [[ -z $(tsp export "$kind" 2>/dev/null || true) ]] || fail "$kind printed something"
done
./odd_graphs table table
prints '{"-5":[],"b":[]}' tsp export table
./odd_graphs deep deep
(ulimit -s 256 && prints 400001 wc -c < <(tsp export deep))
