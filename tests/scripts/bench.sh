#!/usr/bin/env bash
# tsp bench: its reports and its check of answers, but none of its timings.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"

small=(--parts 1000 --depth 8 --runs 1)
tsp bench "${small[@]}" --json mem:. 'lmdb:.?layers=savepoint,acl' >all.json
prints '35 1' json 'len({r["measure"] for r in d["results"]}), d["runs"]' cat all.json
prints 'True' json '{"plain pointers", "plain LMDB", "plain SQLite", "plain file"} <=
    {r["subject"] for r in d["results"]}' cat all.json
prints '1 False' json 'len(a := {r["answer"] for r in d["results"]
    if r["measure"] == "oo1_traversal_warm"}), "0" * 16 in a' cat all.json

mkdir '<b>&"'
upkeep=("${small[@]}" --only upkeep 'mem:<b>&"')
says 0 'TXR out (ns/object)' tsp bench "${upkeep[@]}"
prints 'mem:<b>&"' python3 -c 'import csv, sys; print(next(csv.DictReader(sys.stdin))["subject"])' \
    < <(tsp bench "${upkeep[@]}" --csv)
says 0 'mem:&#60;b&#62;&#38;&#34;' tsp bench "${upkeep[@]}" --html
tsp bench "${upkeep[@]}" --svg gc | python3 -c 'import sys, xml.dom.minidom as x; x.parse(sys.stdin)'

compile libforgetful.so -shared -fPIC "$SOURCE/tests/fixtures/forgetful_layer.c"
says 1 'give different answers' \
    tsp bench "${small[@]}" --only oo7 --plugin libforgetful.so mem:. 'mem:.?layers=forgetful'
says 0 'GCBench (ms)' tsp bench "${small[@]}" --only gcbench mem: 'mem:?layers=savepoint&young=4K'
says 1 'volatile' tsp bench mem:
says 1 'unknown scheme' tsp bench nothing:here
says 2 '--parts is from' tsp bench --parts 5
says 2 'exclude each other' tsp bench --csv --json
absent tsp-scratch
