-- For `luarocks make` in a checkout. The rock has its own copy of the library.
-- CMAKE_FLAGS in the environment can leave parts out, as with -DTSP_POSTGRES=OFF.
rockspec_format = "3.0"
package = "tsp"
version = "scm-1"
source = { url = "file://." }
description = { summary = "Orthogonal persistence for Lua, on libtsp" }
dependencies = { "lua >= 5.4, < 5.5" }
build = {
    type = "command",
    build_command = [[cmake -S . -B build-rock -DTSP_TOOLS=OFF -DTSP_BAGD=OFF -DTSP_NFS=OFF \
        -DTSP_PYTHON=OFF -DBUILD_TESTING=OFF -DTSP_ROCK=ON $CMAKE_FLAGS &&
        cmake --build build-rock -j "`nproc`"]],
    install_command = [[cmake --install build-rock --component rock --prefix "$(LIBDIR)"]],
}
