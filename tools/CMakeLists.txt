tsp_require(jansson jansson.h jansson libjansson-dev)

tsp_sources(sources tools/common)
add_library(tsp_cli STATIC ${sources})
target_link_libraries(tsp_cli PUBLIC tsp_support_archive)

tsp_sources(sources tools/tsp)
add_executable(tsp_command ${sources})
set_target_properties(tsp_command PROPERTIES OUTPUT_NAME tsp)
target_link_libraries(tsp_command PRIVATE tsp tsp_cli dep::jansson)
install(TARGETS tsp_command)
