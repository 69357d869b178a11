# A project outside libtsp, for scripts/package: examples/migrate.c as C and C++, shared and static.
cmake_minimum_required(VERSION 3.18)
project(client C CXX)

if(REPOSITORY)
  include(FetchContent)
  FetchContent_Declare(tsp GIT_REPOSITORY ${REPOSITORY} GIT_TAG main)
  FetchContent_MakeAvailable(tsp)
else()
  find_package(tsp 1.0 REQUIRED)
endif()

configure_file(migrate.c migrate.cpp COPYONLY)
foreach(library tsp tsp_static)
  add_executable(migrate-c-${library} migrate.c)
  add_executable(migrate-c++-${library} ${PROJECT_BINARY_DIR}/migrate.cpp)
  target_link_libraries(migrate-c-${library} PRIVATE tsp::${library})
  target_link_libraries(migrate-c++-${library} PRIVATE tsp::${library})
endforeach()
