# libnfs's arguments have many fields that are best left zero.
add_compile_options(-Wno-missing-field-initializers -Wno-unused-value)

add_library(nfs_client STATIC client.c)
target_link_libraries(nfs_client PUBLIC testing dep::nfs)
target_compile_definitions(nfs_client PRIVATE NFS_SERVER="$<TARGET_FILE:tsp-nfs>")
foreach(name procedures failures)
  add_executable(nfs_${name} ${name}.c)
  target_link_libraries(nfs_${name} PRIVATE tsp_bag_server nfs_client)
  add_test(NAME nfs.${name} COMMAND nfs_${name})
endforeach()

add_executable(copy_tree copy_tree.c)
target_link_libraries(copy_tree PRIVATE dep::nfs)
