# Shared by the scripts: installing what is missing, and building. Sourced from the project's root.
# shellcheck shell=bash

is_installed() {
    dpkg-query -W -f '${db:Status-Status}\n' "$1" 2>/dev/null | grep -qx installed
}

# need PACKAGE...: installs the Debian packages that are missing, or names them.
need() {
    local package missing=() as_root=()
    if ! command -v dpkg-query >/dev/null; then
        echo "This is not Debian. Make sure that you have the equivalents of: $*" >&2
        return
    fi
    for package in "$@"; do
        is_installed "$package" || missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || as_root=(sudo)
    echo "Installing ${missing[*]}" >&2
    if ! { "${as_root[@]}" apt-get update -qq || ((EUID == 0)); } ||
        ! "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null; then
        echo "Please install these packages, and run this again: ${missing[*]}" >&2
        exit 1
    fi
}

# need_without_service PACKAGE: Debian starts a package's service as it installs it. The tests run
# their own, so that one is stopped and disabled, unless the package was there before.
need_without_service() {
    local as_root=()
    if ! command -v dpkg-query >/dev/null || is_installed "$1"; then
        need "$1"
        return
    fi
    need "$1"
    ((EUID == 0)) || as_root=(sudo)
    { "${as_root[@]}" invoke-rc.d "$1" stop && "${as_root[@]}" update-rc.d "$1" disable; } >/dev/null 2>&1 ||
        echo "The service $1 may be running. The tests do not need it." >&2
}

need_to_build() {
    need gcc libc6-dev make cmake liblmdb-dev libsqlite3-dev libxxhash-dev zlib1g-dev \
        libcrypt-dev liblua5.4-dev libpq-dev libnfs-dev python3-dev "$@"
}

need_to_test() {
    need_to_build libcmocka-dev g++ pkgconf iso-codes python3 lua5.4 postgresql openssl libnfs-utils \
        lua-penlight lua-cjson lua-dkjson python3-pytest python3-hypothesis python3-lmdb tzdata
    need_without_service pgbouncer
}

# build DIRECTORY [CMAKE OPTION...]: quiet unless it fails.
build() {
    local directory=$1
    shift
    mkdir -p "$directory"
    echo "Building in $directory" >&2
    if ! { cmake -S . -B "$directory" "$@" && cmake --build "$directory" -j "$(nproc)"; } \
        >"$directory/build.log" 2>&1; then
        grep -v "^\[.*%\]" "$directory/build.log" >&2
        exit 1
    fi
}
