# Debian's interpreters look in dist-packages, under both /usr and /usr/local.
get_filename_component(packages "${Python3_SITEARCH}" NAME)
set(directory lib/python${Python3_VERSION_MAJOR}.${Python3_VERSION_MINOR}/${packages}/tsp)
set(built ${PROJECT_BINARY_DIR}/${directory})
file(RELATIVE_PATH module_to_lib /prefix/${directory} /prefix/${CMAKE_INSTALL_LIBDIR})

tsp_sources(sources bindings/python)
add_library(tsp_python MODULE ${sources})
target_include_directories(tsp_python SYSTEM PRIVATE ${Python3_INCLUDE_DIRS})
target_link_libraries(tsp_python PRIVATE tsp tsp_support_archive m)
set_target_properties(tsp_python PROPERTIES PREFIX "" OUTPUT_NAME _tsp SUFFIX .${Python3_SOABI}.so
  LIBRARY_OUTPUT_DIRECTORY ${built} INSTALL_RPATH "$ORIGIN/${module_to_lib}")

file(GLOB files CONFIGURE_DEPENDS tsp/*.py tsp/*.pyi tsp/py.typed)
foreach(file ${files})
  get_filename_component(name ${file} NAME)
  configure_file(${file} ${built}/${name} COPYONLY)
endforeach()
install(TARGETS tsp_python DESTINATION ${directory})
install(FILES ${files} DESTINATION ${directory})

# For setup.py: the extension, with the library beside it.
if(TSP_WHEEL)
  set_target_properties(tsp_python PROPERTIES INSTALL_RPATH "$ORIGIN")
  install(TARGETS tsp_python DESTINATION . COMPONENT wheel)
  install(PROGRAMS $<TARGET_FILE:tsp> RENAME libtsp.so.1 DESTINATION . COMPONENT wheel)
  if(TSP_POSTGRES)
    install(PROGRAMS $<TARGET_FILE:tsp_postgres> DESTINATION tsp COMPONENT wheel)
  endif()
endif()
