#!/usr/bin/env bash
# The README's program and the demo, from an installed copy that has been moved.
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

cat >CMakeLists.txt <<'END'
cmake_minimum_required(VERSION 3.18)
project(counter C)
find_package(tsp REQUIRED)
add_executable(shared counter.c)
target_link_libraries(shared tsp::tsp)
add_executable(static counter.c)
target_link_libraries(static tsp::tsp_static)
END
cmake -B client -DCMAKE_PREFIX_PATH="$PWD/prefix" -DCMAKE_C_FLAGS="${flags[*]}" >/dev/null
cmake --build client >/dev/null
prints 'run 1' client/shared
prints 'run 2' client/static

# shellcheck disable=SC2016
sed -n '/^```lua$/,/^```$/{/^```/!p}' "$SOURCE/docs/lua.md" >runs.lua
for runs in 1 2; do
    LUA_CPATH_5_4="$PWD/prefix/lib/lua/5.4/?.so" prints "$runs" lua runs.lua sqlite:runs.db
done

says 0 ' 0 failed' prefix/bin/tsp conform --only objects lmdb:.
TSP=$PWD/prefix/bin/tsp says 0 'from all four equals the input' "$SOURCE/scripts/demo"
