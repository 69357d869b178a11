tsp_sources(sources conformance conformance/scenarios)
add_library(tsp_conformance OBJECT ${sources})
target_link_libraries(tsp_conformance PUBLIC tsp tsp_cli)
