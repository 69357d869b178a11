# The tests and a fuzzer run the server inside themselves.
tsp_sources(sources servers/bags)
list(FILTER sources EXCLUDE REGEX "/main\\.c$")
add_library(tsp_bag_server STATIC ${sources} ../../backends/bags/wire.c)
target_link_libraries(tsp_bag_server PUBLIC dep::lmdb Threads::Threads)

if(NOT TSP_FUZZ)
  add_executable(tsp-bagd main.c)
  target_link_libraries(tsp-bagd PRIVATE tsp_bag_server tsp_support_archive)
  tsp_install_command(tsp-bagd tsp-bagd tsp-bagd.1)
endif()
