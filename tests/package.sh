#!/usr/bin/env bash
# Tries the two packages in BUILD as their users would, without installing them on this machine.
# shellcheck source=tests/lib.sh
source "$SOURCE/tests/lib.sh"
# shellcheck source=tests/servers.sh
source "$SOURCE/tests/servers.sh"

version=$(tsp --version | cut -d ' ' -f 2)
dpkg-deb -x "$BUILD/libtsp_${version}_"*.deb root
says 0 liblmdb0 dpkg-deb -f "$BUILD/libtsp_${version}_"*.deb Depends
mv root/usr 'a prefix'
prefix="$PWD/a prefix"
PATH=$prefix/bin:$PATH
says 0 '[libtsp.so.1]' readelf -d "$prefix/lib/libtsp.so"
prints '' bash -c "ldd '$prefix/lib/libtsp.so' | grep -E 'libpq|libz|nfs|lua' || true"

tar -xf "$BUILD/libtsp-$version.tar.gz"
mv "libtsp-$version" source
absent source/build
absent source/.git/

echo '{"list": [1, 2.5, null], "text": "é"}' >in.json
tsp import in.json 'lmdb:first?layers=savepoint'
mkdir client
cp "$SOURCE/tests/client/CMakeLists.txt" "$prefix/share/doc/tsp/examples/migrate.c" client

# migrates PROGRAM URI...: through each in turn.
migrates() {
    local program=$1 from=first to
    for to in "${@:2}"; do
        "$program" "$from" "$to"
        from=$to
    done
    tsp export "$from" >out.json
    same_json in.json out.json
    for to in "${@:2}"; do
        tsp delete "$to"
    done
}

# build_client DIRECTORY OPTION...: and run its four programs.
build_client() {
    local program
    { cmake -S client -B "$@" && cmake --build "$1" -j "$(nproc)"; } >build.log 2>&1 || fail "$(<build.log)"
    for program in "$1"/migrate-{c,c++}-{tsp,tsp_static}; do
        migrates "$program" cpoms:c sqlite:s mem:m lmdb:l
    done
}

# From the Debian package. A static program finds the module if it is installed beside it.
start_postgres cluster
export PKG_CONFIG_PATH=$prefix/lib/pkgconfig
# shellcheck disable=SC2162 # pkg-config escapes spaces
read -a shared < <(pkg-config --cflags --libs tsp)
# shellcheck disable=SC2162
read -a static < <(pkg-config --static --cflags --libs tsp)
for compiler in cc c++; do
    "$compiler" client/migrate.c -o shared "${shared[@]}" -Wl,-rpath,"$prefix/lib"
    "$compiler" client/migrate.c -o "$prefix/bin/static" "${static[@]/#-ltsp/-l:libtsp.a}"
    migrates ./shared "$server" cpoms:c
    migrates static "$server" sqlite:s
done
build_client found -DCMAKE_PREFIX_PATH="$prefix"
LUA_CPATH_5_4="$prefix/lib/lua/5.4/?.so" prints é lua -e 'print(require("tsp").open("first").root.text)'

packages=("$prefix"/lib/python3*/dist-packages)
says 0 "/usr${packages[0]#"$prefix"}" /usr/bin/python3 -c 'import site; print(site.getsitepackages())'
PYTHONPATH=${packages[0]} prints é /usr/bin/python3 -c 'import tsp; print(tsp.open("first").root["text"])'

# From the source archive, as a git repository.
git -C source init -q -b main
git -C source add -A
git -C source -c user.name=test -c user.email=test commit -qm 'The release'
build_client fetched -DREPOSITORY="file://$PWD/source"

# The rock needs neither the checkout nor an installed library.
(cd source && luarocks --lua-version 5.4 make --tree "$scratch/rocks") >build.log 2>&1 || fail "$(<build.log)"
rm -r source/build-rock
LUA_CPATH_5_4="$scratch/rocks/lib/lua/5.4/?.so" says 0 'added 1' lua "$SOURCE/examples/todo.lua" "$server&store=rock" add milk

# Neither does the wheel.
/usr/bin/python3 -m venv --system-site-packages venv
venv/bin/pip install --no-index --no-build-isolation --ignore-installed "git+file://$PWD/source" >build.log 2>&1 ||
    fail "$(<build.log)"
says 0 'Part(id=1' venv/bin/python "$SOURCE/examples/parts.py" "$server&store=wheel"
says 0 "$PWD/venv/" bash -c 'ldd venv/lib/*/site-packages/tsp/_tsp.*.so | grep libtsp'
[[ -f $(echo venv/lib/*/site-packages/tsp/py.typed) ]] || fail 'the wheel lacks its types'

# A missing dependency is named, with the option that does without it.
mkdir -p nothing
says 1 'libnfs-dev; or pass -DTSP_NFS=OFF' cmake -S source -B missing \
    -DCMAKE_FIND_ROOT_PATH="$PWD/nothing" -DCMAKE_FIND_ROOT_PATH_MODE_INCLUDE=ONLY
{ cmake -S source -B least -DCMAKE_BUILD_TYPE=None -DTSP_{SQLITE,POSTGRES,TOOLS,BAGD,NFS,LUA,PYTHON}=OFF &&
    cmake --build least -j "$(nproc)" && cmake --install least --prefix small; } >build.log 2>&1 ||
    fail "$(<build.log)"
absent small/bin
prints '' bash -c 'ldd small/lib/libtsp.so | grep sqlite || true'
cc client/migrate.c -o shared -Ismall/include -Lsmall/lib -ltsp -Wl,-rpath,"$PWD/small/lib"
migrates ./shared cpoms:c
says 1 'unknown scheme "sqlite"' ./shared first sqlite:s
says 1 'postgres.so is not installed' ./shared first "$server"
echo 'The packages work.'
