set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${CMAKE_CURRENT_BINARY_DIR})

add_library(testing STATIC testing.c)
target_link_libraries(testing PUBLIC tsp_cli tsp dep::cmocka)

add_executable(conformance conformance.c)
target_link_libraries(conformance PRIVATE tsp_conformance testing)
foreach(backend cpoms lmdb sqlite mem)
  add_test(NAME conformance.${backend} COMMAND conformance ${backend}:${CMAKE_CURRENT_BINARY_DIR})
endforeach()
add_test(NAME conformance.volatile COMMAND conformance mem:)

# A layer knows no backend, so the quick tests take only some pairs of the two.
foreach(layers savepoint acl savepoint,acl)
  add_test(NAME layers.${layers}.volatile COMMAND conformance mem:?layers=${layers})
  foreach(backend cpoms lmdb sqlite mem)
    set(only CONFIGURATIONS Full)
    if("${layers}.${backend}" STREQUAL "savepoint,acl.mem")
      set(only "")
    endif()
    add_test(NAME layers.${layers}.${backend} ${only}
      COMMAND conformance ${backend}:${CMAKE_CURRENT_BINARY_DIR}?layers=${layers})
  endforeach()
endforeach()

# Garbo is not in the library's interface, so this links the library's objects.
add_executable(cpoms_faults cpoms_faults.c plots.c)
target_link_libraries(cpoms_faults PRIVATE tsp_conformance tsp_garbo tsp_objects dep::cmocka)
add_test(NAME cpoms_faults COMMAND cpoms_faults)

add_executable(first_interface first_interface.c conformance.c)
target_link_libraries(first_interface PRIVATE tsp_conformance tsp_objects dep::cmocka)

add_executable(bags_faults bags_faults.c plots.c)
target_link_libraries(bags_faults PRIVATE tsp_conformance tsp_bag_server testing)
add_test(NAME bags_faults COMMAND bags_faults)

if(TSP_POSTGRES)
  foreach(name postgres_commits postgres_snapshots)
    add_executable(${name} ${name}.c postgres_testing.c)
    target_link_libraries(${name} PRIVATE testing dep::pq ${CMAKE_DL_LIBS})
    set_target_properties(${name} PROPERTIES ENABLE_EXPORTS ON)
  endforeach()
endif()

# These call the backends' tables, so they link the library's objects.
add_library(paged_testing STATIC paged_testing.c testing.c)
target_link_libraries(paged_testing PUBLIC tsp_cli dep::cmocka)
foreach(name paged_positions paged_discards paged_waits bags_watches)
  add_executable(${name} ${name}.c)
  target_link_libraries(${name} PRIVATE paged_testing tsp_objects)
endforeach()
target_link_libraries(bags_watches PRIVATE tsp_bag_server)
add_test(NAME bags_watches COMMAND bags_watches)
if(TSP_POSTGRES)
  add_executable(postgres_live postgres_live.c postgres_testing.c)
  target_link_libraries(postgres_live PRIVATE paged_testing tsp_objects dep::pq ${CMAKE_DL_LIBS})
  set_target_properties(postgres_live PROPERTIES ENABLE_EXPORTS ON)
endif()

add_executable(frozen_content frozen/content.c)
target_link_libraries(frozen_content PRIVATE testing)

# The script tests build these as a user would. Here they meet the warnings and the linters.
file(GLOB samples CONFIGURE_DEPENDS fixtures/*.c frozen/constants.c ../examples/*.c
     ../examples/lisp/*.c)
add_library(samples OBJECT ${samples})

file(GLOB units CONFIGURE_DEPENDS unit/*.c)
foreach(source ${units})
  get_filename_component(name ${source} NAME_WE)
  add_executable(unit_${name} ${source})
  target_link_libraries(unit_${name} PRIVATE tsp_bag_server testing dep::lmdb dep::sqlite)
  add_test(NAME unit.${name} COMMAND unit_${name})
endforeach()

if(IS_DIRECTORY /dev/shm) # it syncs a thousand databases
  set_property(TEST unit.cpoms_databases PROPERTY ENVIRONMENT TMPDIR=/dev/shm)
endif()

if(TSP_NFS)
  add_subdirectory(nfs)
endif()

function(add_script_test name)
  if((name MATCHES "lua|python|nfs|cuts|postgres|frozen|install" AND NOT TSP_LUA)
     OR (name MATCHES "python" AND NOT TSP_PYTHON) OR (name MATCHES "nfs" AND NOT TSP_NFS)
     OR (name MATCHES "postgres|frozen" AND NOT TSP_POSTGRES))
    message(STATUS "The test ${name} is left out: it needs a part that is switched off")
    return()
  endif()
  add_test(NAME ${name} ${ARGN})
  set_property(TEST ${name} PROPERTY ENVIRONMENT
    SOURCE=${PROJECT_SOURCE_DIR} BUILD=${PROJECT_BINARY_DIR} SANITIZE=${TSP_SANITIZE})
endfunction()

file(GLOB scripts CONFIGURE_DEPENDS scripts/*.sh)
foreach(script ${scripts})
  get_filename_component(name ${script} NAME_WE)
  add_script_test(script.${name} COMMAND bash ${script})
endforeach()

# `plain` has the layers' own scenarios. Connections to PostgreSQL are slow to make, so the quick
# tests take the whole suite through the layers on the bag server, and only `writers` on PostgreSQL.
add_script_test(postgres.savepoint,acl.writers
                COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/served.sh postgres savepoint,acl writers)
add_script_test(postgres.first.writers
                COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/served.sh postgres first writers)
add_script_test(postgres.first CONFIGURATIONS Full
                COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/served.sh postgres first)
add_script_test(postgres.trips COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/served.sh postgres trips)
foreach(backend postgres bags)
  foreach(part plain savepoint,acl lua python paths lisp nfs cuts table savepoint acl)
    set(only "")
    if(part MATCHES "^(savepoint|acl)$" OR "${backend}.${part}" STREQUAL "postgres.savepoint,acl")
      set(only CONFIGURATIONS Full)
    endif()
    add_script_test(${backend}.${part} ${only}
                    COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/served.sh ${backend} ${part})
  endforeach()
endforeach()
