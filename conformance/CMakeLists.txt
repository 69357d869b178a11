tsp_sources(sources conformance conformance/scenarios conformance/faults
            conformance/processes conformance/environment)
list(FILTER sources EXCLUDE REGEX "/main\\.c$")
add_library(tsp_conformance OBJECT ${sources})
target_link_libraries(tsp_conformance PUBLIC tsp_cli ${CMAKE_DL_LIBS})

tsp_add_helper(tsp-conform main.c)
target_link_libraries(tsp-conform PRIVATE tsp_conformance tsp)
