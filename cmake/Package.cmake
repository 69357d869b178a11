# For cpack: a Debian package, and with CPackSourceConfig.cmake a source archive.

set(CPACK_PACKAGE_NAME libtsp)
set(CPACK_PACKAGE_VENDOR libtsp)
set(CPACK_PACKAGE_CONTACT "The libtsp project")
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_STRIP_FILES ON)

set(CPACK_GENERATOR DEB)
set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION libs)
set(CPACK_DEBIAN_PACKAGE_DESCRIPTION
    "The library with its headers, commands, servers, bindings for Lua and Python, and manual.")
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
# The static library needs them.
set(CPACK_DEBIAN_PACKAGE_RECOMMENDS "liblmdb-dev, libsqlite3-dev, libcrypt-dev")

set(CPACK_SOURCE_GENERATOR TGZ)
set(CPACK_SOURCE_PACKAGE_FILE_NAME libtsp-${PROJECT_VERSION})
string(REGEX REPLACE "[][.*+?^$()|\\\\]" "\\\\\\0" source "${PROJECT_SOURCE_DIR}")
string(REGEX REPLACE "[][.*+?^$()|\\\\]" "\\\\\\0" binary "${PROJECT_BINARY_DIR}")
set(CPACK_SOURCE_IGNORE_FILES
    "^${source}/(\\.git(/|$)|\\.cache|build|_CPack_Packages|libtsp[-_]|tsp\\.egg-info)" "^${binary}/")

include(CPack)
