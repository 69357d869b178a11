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
install(FILES types/tsp.lua DESTINATION ${CMAKE_INSTALL_DATADIR}/tsp/lua)

# For the rockspec: the module, with the library in a folder beside it.
if(TSP_ROCK)
  set_target_properties(tsp_lua PROPERTIES INSTALL_RPATH "$ORIGIN/tsp")
  install(TARGETS tsp_lua DESTINATION . COMPONENT rock)
  install(PROGRAMS $<TARGET_FILE:tsp> RENAME libtsp.so.1 DESTINATION tsp COMPONENT rock)
  if(TSP_POSTGRES)
    install(PROGRAMS $<TARGET_FILE:tsp_postgres> DESTINATION tsp/tsp COMPONENT rock)
  endif()
endif()
