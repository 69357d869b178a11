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

# JSON as other programs really write it.
same() {
    prints "$2" round_trip - <<<"$1"
}
for text in "[18446744073709551615,-9223372036854775809,1$(printf '%05000d' 7)]" '{"a\u0000b":1,"a":2}' \
    '{"\ud800x":"\udc00\ud800😀"}'; do
    same "$text" "$text"
done
same '"\ud83d\ude00\/\b\f"' '"😀/\u0008\u000c"'
same $'{\n "a": 1\n}\n{\n "a": 2\n}[3] 4"5"\n\x1e6' '[{"a":1},{"a":2},[3],4,"5",6]'
for keys in 1 31 32 200; do
    text="{\"a\":[0],$(seq -f '"%g":0,' "$keys" | tr -d '\n')"$'\n"a":2}'
    says 0 'line 2, column 1: duplicate key "a"' tsp import --force - store <<<"$text"
    prints "a 2 $((keys + 1))" json '*[*d.items()][0], len(d)' tsp export store
    says 1 'line 2, column 1: duplicate key "a"' tsp import --strict - none <<<"$text"
done
tsp import --force --lenient - store <<<$'# a\n[NaN, /* é\n */ -Infinity, "\t", {"a": 1,}, // b\n]'
says 1 '--lenient' tsp export store
prints '[NaN,-Infinity,"\t",{"a":1}]' tsp export --lenient store
printf '"\x80 caf\xe9"' | tsp import --force --encoding windows-1252 - store
prints '"€ café"' tsp export store
printf '[1]' | tsp import --force --encoding windows-1258 - store
says 1 'cannot convert from nonsense' tsp import --encoding nonsense all.json none

# Gzip is known by its content, also when it comes a byte at a time.
iconv -f UTF-8 -t UTF-16 all.json | gzip >packed
prints "$(<all.json)" round_trip packed
prints "$(<all.json)" round_trip - < <(dd if=packed bs=1 status=none)
prints '[1,2]' round_trip - < <(gzip <<<1 && gzip <<<2 && head -c 9 /dev/zero)
tsp dump store | gzip | tsp load - unpacked
prints '[1,2]' tsp export unpacked
says 1 'cut short' tsp import - none < <(head -c -3 packed)
says 1 'cut short' tsp load - none < <(tsp dump store | gzip | head -c -3)
says 1 'gzip data is damaged' tsp import - none < <(cat packed all.json)
if [[ -z $SANITIZE ]]; then
    head -c 10000000 /dev/zero | tr '\0' ' ' | gzip -9 >blanks
    says 1 'pipe it through gunzip' tsp import - none < <(for _ in {1..100}; do cat blanks; done)

    # Memory does not follow the file, and a lack of it is called that.
    records() { seq "$1" | sed 's/.*/{"id":&,"name":"user &","tags":["a",1.5]},/' | sed '1s/^/{"all":[/; $s/,$/]}/'; }
    records 600000 >records.json
    (ulimit -d 100000 && tsp import records.json 'lmdb:records?cache=8M&sync=off')
    (ulimit -d 20000 && cmp <(tsp export 'records?cache=8M') <(tr -d '\n' <records.json && echo))
    for kilobytes in 3000 6000 12000 24000; do
        says 1 'out of memory' bash -c "ulimit -d $kilobytes && exec tsp import records.json mem:none"
    done
fi

# Bad JSON is refused with its place, and leaves nothing behind.
refused() {
    printf '%b' "$2" >bad.json
    says 1 "$1" tsp import bad.json cpoms:none
    absent none
}
refused 'line 3, column 6' '{\r\n"a": 1,\r\n"b": ]}'
refused 'line 4, column 3' '[1]\n\n[2]\n[3,\n'
refused 'line 1, column 7: the byte 0xe9 is not UTF-8' '["éaaf\xe9"]'
refused 'line 2, column 2: JSON has no comments; --lenient' '[1,\n // 2\n3]'
refused 'line 1, column 7: JSON allows no trailing comma; --lenient' '{"a":1,\n}'
refused 'no -Infinity; --lenient' '[-Infinity]'
refused 'too large for a double' '1e999'
refused 'a tab must be escaped' '"a\tb"'
refused 'double quotes' "{'a':1}"
refused 'column 3: this is no escape' '"C\\x"'
refused 'no comma, or brackets' '{},{}'
for text in 01 1. .5 +1 1e 0x1 - 1-2 truefalse True '[1]]' '[1}' '{"a"}' '{"a":}' '{1:2}' '[,]' '[1 2]' '"a' \
    '"\\u12"' '[1]\0' '[1]x' '[\x1e1]' '"\xed\xa0\x80"' '"\xc0\x80"' '"\xe2\x82' '[1]\xef\xbb\xbf'; do
    refused 'line 1, column' "$text"
done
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
