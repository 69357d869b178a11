# The shared and the static library.

tsp_require(xxhash xxhash.h "" libxxhash-dev)
tsp_require(lmdb lmdb.h lmdb liblmdb-dev)
tsp_require(sqlite sqlite3.h sqlite3 libsqlite3-dev)
tsp_require(crypt crypt.h crypt libcrypt-dev)
set(tsp_libraries lmdb sqlite3 crypt pthread dl)

tsp_sources(sources support)
add_library(tsp_support OBJECT ${sources})
target_link_libraries(tsp_support PRIVATE dep::xxhash PUBLIC Threads::Threads)

tsp_sources(sources core txr values files layers layers/savepoint layers/acl backends backends/packed backends/lmdb backends/sqlite
            backends/mem backends/cpoms backends/paged backends/bags)
add_library(tsp_objects OBJECT ${sources})
target_link_libraries(tsp_objects PUBLIC dep::lmdb dep::sqlite dep::crypt Threads::Threads)
set_property(SOURCE backends/modules.c PROPERTY COMPILE_DEFINITIONS
             TSP_BIN_TO_LIB="${bin_to_lib}" TSP_LIBDIR="${CMAKE_INSTALL_FULL_LIBDIR}")
set(objects $<TARGET_OBJECTS:tsp_objects> $<TARGET_OBJECTS:tsp_support>)

add_library(tsp SHARED ${objects})
target_link_libraries(tsp PRIVATE dep::lmdb dep::sqlite dep::crypt Threads::Threads ${CMAKE_DL_LIBS})
target_link_options(tsp PRIVATE LINKER:-Bsymbolic-functions LINKER:-z,nodelete)
set_target_properties(tsp PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})

# The archive holds one object whose internal names are local, so they cannot clash with a client's.
set(whole ${PROJECT_BINARY_DIR}/libtsp.o)
add_custom_command(OUTPUT ${whole}
  COMMAND ${CMAKE_LINKER} -r -o ${whole} ${objects}
  COMMAND ${CMAKE_OBJCOPY} --localize-hidden ${whole}
  DEPENDS tsp_objects tsp_support ${objects} COMMAND_EXPAND_LISTS VERBATIM)
add_library(tsp_static STATIC ${whole})
set_target_properties(tsp_static PROPERTIES OUTPUT_NAME tsp LINKER_LANGUAGE C)
target_link_libraries(tsp_static INTERFACE ${tsp_libraries})

foreach(library tsp tsp_static)
  target_include_directories(${library} INTERFACE
    $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include> $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
  add_library(tsp::${library} ALIAS ${library})
endforeach()

# For the programs and tests that use internal modules.
add_library(tsp_support_archive STATIC $<TARGET_OBJECTS:tsp_support>)
target_link_libraries(tsp_support_archive INTERFACE Threads::Threads)
