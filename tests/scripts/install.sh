#!/usr/bin/env bash
# The examples, the demo, the man pages and the completion, from an installed copy that has been moved.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"

cmake --install "$BUILD" --prefix "$PWD/first" >/dev/null
mv first prefix
export PKG_CONFIG_PATH=$PWD/prefix/lib/pkgconfig
flags=(-Wall -Wextra -Wpedantic -Werror ${SANITIZE:+"-fsanitize=$SANITIZE"})
read -ra shared < <(pkg-config --cflags --libs tsp)
read -ra static < <(pkg-config --static --cflags --libs tsp)

# shellcheck disable=SC2016 # the backquotes are Markdown's
sed -n '/^```c$/,/^```$/{/^```/!p}' "$SOURCE/README.md" >counter.c
cmp counter.c "$SOURCE/examples/counter.c"
cc -std=c99 "${flags[@]}" counter.c -o shared "${shared[@]}" -Wl,-rpath,"$PWD/prefix/lib"
c++ -x c++ "${flags[@]}" counter.c -o static "${static[@]/#-ltsp/-l:libtsp.a}"
for backend in "${backends[@]}"; do
    prints 'run 1' ./shared "$backend:$backend"
    prints 'run 2' ./static "$backend"
done

for header in prefix/include/tsp/*.h; do
    cc -std=c99 "${flags[@]}" -fsyntax-only -Iprefix/include "$header"
    c++ -x c++ "${flags[@]}" -fsyntax-only -Iprefix/include "$header"
done
for library in prefix/lib/libtsp.{a,so}; do
    prints '' bash -c "nm -g --defined-only $library | awk 'NF == 3 && \$3 !~ /^(tsp_|__)/'"
done

# No link in the manual is broken.
for page in prefix/share/doc/tsp/{,docs/}*.md; do
    while read -r link; do
        [[ -e ${page%/*}/$link ]] || fail "$page links to $link"
    done < <(grep -oP '\]\(\K[^)#]+' "$page")
done

# Python drives it, and meets failures as values.
notes() {
    LD_LIBRARY_PATH=$PWD/prefix/lib LD_PRELOAD=${SANITIZE:+$(cc -print-file-name=libasan.so)} \
        ASAN_OPTIONS=detect_leaks=0 python3 prefix/share/doc/tsp/examples/notes.py "$@"
}
prints "'one'" notes cpoms:notes one
prints "'one'"$'\n'"'zwölf'" notes notes zwölf
says 1 '(READ_ONLY)' notes 'notes?mode=ro' three
says 1 'expected a list' notes lmdb
says 1 'unknown scheme' notes odd:x

# The man pages name each command and option, and so does the completion.
PATH=$PWD/prefix/bin:$PATH
complete_last() {
    COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
    _tsp "$1" "${*: -1}" "${*: -2:1}"
    echo "${COMPREPLY[*]}"
}
for program in prefix/bin/*; do
    program=${program##*/}
    # shellcheck source=tools/completion.bash
    source "prefix/share/bash-completion/completions/$program"
    words=$(complete_last "$program" '')
    for command in '' $words; do
        words+=" $(complete_last "$program" ${command:+"$command"} -)"
    done
    [[ $words == *-* ]] || fail "$program has no options"
    for word in $words; do
        grep -qwF -- "${word//-/\\-}" "prefix/share/man/man1/$program.1" || fail "man $program lacks $word"
    done
done
prints 'copy conform' complete_last tsp co
prints 'grant' complete_last tsp acl --as bob app.db g
prints '--force' complete_last tsp load --f
prints 'rollback release' complete_last tsp savepoint lmdb : app.db r
prints 'garbo garbostat garbofixup' complete_last cpoms -d store g

awk '/^```/ { inside = /lua/; count += inside; next } inside { print > ("example" count ".lua") }' "$SOURCE/docs/lua.md"
for runs in 1 2; do
    export LUA_CPATH_5_4="$PWD/prefix/lib/lua/5.4/?.so"
    prints "$runs" lua example1.lua sqlite:runs.db
    prints $'true\t2' lua -l tsp example2.lua
done
lua - <<'END' || fail 'the annotations differ from the module'
local tsp, annotations = require "tsp", io.open("prefix/share/tsp/lua/tsp.lua"):read("a")
local _, methods = debug.getupvalue(debug.getregistry()["tsp.store"].__index, 1)
for prefix, functions in pairs { ["tsp%."] = tsp, ["Store:"] = methods } do
    for name, value in pairs(functions) do
        assert(type(value) ~= "function" or annotations:find("function " .. prefix .. name .. "%("), name)
    end
    for name in annotations:gmatch("function " .. prefix .. "([%w_]+)") do
        assert(functions[name], name)
    end
end
END

says 0 ' 0 failed' prefix/bin/tsp conform --only objects lmdb:.
TSP=$PWD/prefix/bin/tsp says 0 'from all four equals the input' "$SOURCE/scripts/demo"
