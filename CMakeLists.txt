cmake_minimum_required(VERSION 3.18)

file(STRINGS include/tsp.h version_line REGEX "^#define TSP_VERSION ")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
project(tsp VERSION ${version} LANGUAGES C
        DESCRIPTION "A persistent object heap for language runtimes")

string(COMPARE EQUAL "${CMAKE_SOURCE_DIR}" "${PROJECT_SOURCE_DIR}" is_top_level)
option(BUILD_TESTING "Build the tests (needs cmocka)" ${is_top_level})
option(TSP_WERROR "Treat warnings as errors" OFF)
option(TSP_FUZZ "Build only the fuzz targets (see scripts/fuzz)" OFF)
set(TSP_SANITIZE "" CACHE STRING "Sanitizers to build with, such as address,undefined")

if(is_top_level AND NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
  set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
endif()

include(GNUInstallDirs)
include(cmake/Settings.cmake)
include(cmake/Library.cmake)
if(TSP_FUZZ)
  add_subdirectory(fuzz)
  return()
endif()
add_subdirectory(tools)
add_subdirectory(conformance)
add_subdirectory(bench)
include(cmake/Install.cmake)

if(BUILD_TESTING AND is_top_level)
  enable_testing()
  add_subdirectory(tests)
  add_subdirectory(fuzz)
endif()
