# Sourced by the script tests: a scratch directory, the built programs on PATH, and checks.
# shellcheck shell=bash
set -euo pipefail
export SOURCE=${SOURCE:?the project} BUILD=${BUILD:?its build directory}
PATH=$BUILD/bin:$PATH
scratch=$(mktemp -d)
before_exit() { :; }
trap 'before_exit; chmod -R u+rwx "$scratch"; rm -rf "$scratch"' EXIT
cd "$scratch"

# ASan guesses the extent of a loaded library's thread-local storage from its address. Some addresses
# mislead it, and the check for leaks then crashes.
export ASAN_OPTIONS=${ASAN_OPTIONS:+$ASAN_OPTIONS:}intercept_tls_get_addr=0

# shellcheck disable=SC2034 # for the tests
backends=(cpoms lmdb sqlite mem)

fail() {
    echo "FAILED at line ${BASH_LINENO[-2]}: $*" >&2
    exit 1
}

# prints TEXT COMMAND...: the command succeeds, and prints exactly this.
prints() {
    local expected=$1 actual
    shift
    actual=$("$@") || fail "$* failed"
    [[ $actual == "$expected" ]] || fail "$* printed '$actual', not '$expected'"
}

# says STATUS TEXT COMMAND...: the command ends with this status, and its output contains the text.
says() {
    local expected=$1 text=$2 status=0 output
    shift 2
    output=$("$@" 2>&1) || status=$?
    [[ $status == "$expected" ]] || fail "$* ended with $status, not $expected: $output"
    [[ $output == *"$text"* ]] || fail "$* did not say '$text': $output"
}

absent() {
    [[ -z $(compgen -G "$1*" || true) ]] || fail "$(compgen -G "$1*") should not exist"
}

same_json() {
    python3 "$SOURCE/scripts/same_json.py" "$@" || fail "different JSON"
}

# json EXPRESSION COMMAND...: prints a Python expression of `d`, the command's output as JSON.
json() {
    local expression=$1
    shift
    { "$@" 2>/dev/null || true; } |
        python3 -c "import json, sys; d = json.load(sys.stdin); print($expression)"
}

# compile OUTPUT SOURCE: builds a C program against the library in the build tree.
compile() {
    cc -std=c11 -Wall -Werror ${SANITIZE:+"-fsanitize=$SANITIZE"} -I"$SOURCE/include" -O1 -o "$@" \
        -L"$BUILD/lib" -Wl,-rpath,"$BUILD/lib" -ltsp
}

# lua SCRIPT...: Lua 5.4 with the binding. The interpreter itself has no sanitizer, so it borrows one.
# A script clears LD_PRELOAD for the programs that it starts: with it, psql hangs at exit.
export LUA_CPATH_5_4="$BUILD/lib/lua/5.4/?.so;;" LUA_PATH_5_4="$SOURCE/tests/lua/?.lua;;"
lua_command=(env "LD_PRELOAD=${SANITIZE:+$(cc -print-file-name=libasan.so)}" lua5.4)
lua() {
    "${lua_command[@]}" "$@"
}

# python ARGUMENT...: the interpreter that the binding was built for, likewise. It frees too little
# at exit for the check of leaks, so a test counts its blocks.
python() {
    local interpreter packages=("$BUILD"/lib/python3*/*-packages)
    interpreter=$(sed -n 's/^Python3_EXECUTABLE:[A-Z]*=//p' "$BUILD/CMakeCache.txt")
    LD_PRELOAD=${SANITIZE:+$(cc -print-file-name=libasan.so)} ASAN_OPTIONS=$ASAN_OPTIONS:detect_leaks=0 \
        PYTHONMALLOC=${SANITIZE:+malloc} PYTHONPATH=${packages[0]} PYTHONDONTWRITEBYTECODE=1 \
        "${interpreter:-python3}" "$@"
}
