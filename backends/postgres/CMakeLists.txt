# The module uses no symbol of the library, so it serves the static one too.
tsp_sources(sources backends/postgres)
add_library(tsp_postgres MODULE ${sources} ../paged/sockets.c)
target_link_libraries(tsp_postgres PRIVATE tsp_support_archive dep::pq)
target_link_options(tsp_postgres PRIVATE LINKER:-z,defs)
set_target_properties(tsp_postgres PROPERTIES PREFIX "" OUTPUT_NAME postgres
                      LIBRARY_OUTPUT_DIRECTORY ${CMAKE_LIBRARY_OUTPUT_DIRECTORY}/tsp)
install(TARGETS tsp_postgres DESTINATION ${CMAKE_INSTALL_LIBDIR}/tsp)
