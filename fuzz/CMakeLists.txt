# libFuzzer targets, for clang. They link the library's objects with checksum.c for its own.
tsp_sources(support support)
list(FILTER support EXCLUDE REGEX "/checksum\\.c$")
add_library(fuzz_common OBJECT fuzz.c checksum.c ${support} ../tools/common/scratch.c)

file(GLOB targets CONFIGURE_DEPENDS targets/*.c)
if(NOT TSP_NFS)
  list(FILTER targets EXCLUDE REGEX "/nfs\\.c$")
endif()
foreach(source ${targets})
  get_filename_component(name ${source} NAME_WE)
  add_executable(fuzz_${name} ${source})
  target_link_libraries(fuzz_${name} PRIVATE fuzz_common tsp_objects tsp_bag_server
                        $<TARGET_NAME_IF_EXISTS:tsp_nfs_server> ${CMAKE_DL_LIBS})
  if(TSP_FUZZ)
    target_link_options(fuzz_${name} PRIVATE -fsanitize=fuzzer)
  else()
    set_target_properties(fuzz_${name} PROPERTIES EXCLUDE_FROM_ALL ON) # but lint sees it
  endif()
endforeach()
target_sources(fuzz_json PRIVATE ../tools/tsp/json_read.c ../tools/tsp/json_scan.c)
