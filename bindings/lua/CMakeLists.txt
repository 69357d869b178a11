set(directory lib/lua/5.4)
file(RELATIVE_PATH module_to_lib /prefix/${directory} /prefix/${CMAKE_INSTALL_LIBDIR})

tsp_sources(sources bindings/lua)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS events.lua)
file(READ events.lua hex HEX)
string(REGEX REPLACE "(..)" "0x\\1," bytes "${hex}")
file(CONFIGURE OUTPUT lua_events.inc CONTENT "${bytes}\n")

add_library(tsp_lua MODULE ${sources})
target_include_directories(tsp_lua PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_include_directories(tsp_lua SYSTEM PRIVATE ${TSP_lua_INCLUDE}/lua5.4)
target_link_libraries(tsp_lua PRIVATE tsp)
set_target_properties(tsp_lua PROPERTIES PREFIX "" OUTPUT_NAME tsp
  LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/${directory} INSTALL_RPATH "$ORIGIN/${module_to_lib}")
install(TARGETS tsp_lua DESTINATION ${directory})
