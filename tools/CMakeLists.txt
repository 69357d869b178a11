tsp_sources(sources tools/common)
add_library(tsp_cli STATIC ${sources})
target_link_libraries(tsp_cli PUBLIC tsp_support_archive)

tsp_sources(sources tools/tsp)
add_executable(tsp_command ${sources})
set_target_properties(tsp_command PROPERTIES OUTPUT_NAME tsp)
target_link_libraries(tsp_command PRIVATE tsp_cli tsp dep::zlib m)
target_compile_definitions(tsp_command PRIVATE TSP_BIN_TO_LIB="${bin_to_lib}")
tsp_install_command(tsp_command tsp tsp/tsp.1)

# The CPOMS tools work below the protocol, so they link the library's objects.
tsp_sources(sources tools/cpoms)
list(FILTER sources EXCLUDE REGEX "/garbo\\.c$")
add_library(tsp_garbo OBJECT cpoms/garbo.c)
add_executable(cpoms ${sources})
target_link_libraries(cpoms PRIVATE tsp_garbo tsp_objects tsp_cli m)
tsp_install_command(cpoms cpoms cpoms/cpoms.1)
