tsp_require(jansson jansson.h jansson libjansson-dev)

tsp_sources(sources tools/common)
add_library(tsp_cli STATIC ${sources})
target_link_libraries(tsp_cli PUBLIC tsp tsp_support_archive)

tsp_sources(sources tools/tsp)
add_executable(tsp_command ${sources})
set_target_properties(tsp_command PROPERTIES OUTPUT_NAME tsp)
target_link_libraries(tsp_command PRIVATE tsp tsp_cli dep::jansson)
target_compile_definitions(tsp_command PRIVATE TSP_BIN_TO_LIB="${bin_to_lib}")
install(TARGETS tsp_command)
