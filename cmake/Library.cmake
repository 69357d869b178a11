# The shared and the static library.

set(core core core/heap core/cache core/changes core/access core/gc core/transaction core/api
         core/follow)
set(folders ${core} txr values files layers layers/savepoint layers/acl layers/past backends
            backends/packed backends/lmdb backends/mem backends/cpoms backends/paged backends/bags)
set(dependencies dep::lmdb dep::crypt Threads::Threads ${CMAKE_DL_LIBS})
set(tsp_libraries lmdb crypt pthread dl) # the same, for clients of the static library
if(TSP_SQLITE)
  list(APPEND folders backends/sqlite)
  list(APPEND dependencies dep::sqlite)
  list(APPEND tsp_libraries sqlite3)
  set_property(SOURCE backends/builtin.c PROPERTY COMPILE_DEFINITIONS HAVE_SQLITE)
endif()

tsp_sources(sources support)
add_library(tsp_support OBJECT ${sources})
target_link_libraries(tsp_support PRIVATE dep::xxhash PUBLIC Threads::Threads)

# These define the calls that tsp.h can inline.
tsp_sources(sources core/api)
set_property(SOURCE ${sources} PROPERTY COMPILE_DEFINITIONS TSP_NO_INLINE)

tsp_sources(sources ${folders})
add_library(tsp_objects OBJECT ${sources})
target_link_libraries(tsp_objects PUBLIC ${dependencies})
set_property(SOURCE backends/modules.c PROPERTY COMPILE_DEFINITIONS
             TSP_BIN_TO_LIB="${bin_to_lib}" TSP_LIBDIR="${CMAKE_INSTALL_FULL_LIBDIR}")
set(objects $<TARGET_OBJECTS:tsp_objects> $<TARGET_OBJECTS:tsp_support>)

add_library(tsp SHARED ${objects})
target_link_libraries(tsp PRIVATE ${dependencies})
target_link_options(tsp PRIVATE LINKER:-Bsymbolic-functions LINKER:-z,nodelete)
# The soname never changes, as no release breaks a program.
set_target_properties(tsp PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION 1)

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
