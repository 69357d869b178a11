# What is installed beside the programs. The installed tree works from any prefix.

include(CMakePackageConfigHelpers)

set(package_dir ${CMAKE_INSTALL_LIBDIR}/cmake/tsp)
install(TARGETS tsp tsp_static EXPORT tsp)
install(DIRECTORY include/ TYPE INCLUDE)
install(EXPORT tsp NAMESPACE tsp:: FILE tsp-config.cmake DESTINATION ${package_dir})
write_basic_package_version_file(tsp-config-version.cmake COMPATIBILITY AnyNewerVersion)
install(FILES ${PROJECT_BINARY_DIR}/tsp-config-version.cmake DESTINATION ${package_dir})

file(RELATIVE_PATH pc_to_include ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig
     ${CMAKE_INSTALL_FULL_INCLUDEDIR})
list(TRANSFORM tsp_libraries PREPEND -l OUTPUT_VARIABLE pc_private)
list(JOIN pc_private " " pc_private)
configure_file(cmake/tsp.pc.in tsp.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/tsp.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

# The manual links to the headers.
file(RELATIVE_PATH doc_to_include ${CMAKE_INSTALL_FULL_DOCDIR} ${CMAKE_INSTALL_FULL_INCLUDEDIR})
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/links)
file(CREATE_LINK ${doc_to_include} ${PROJECT_BINARY_DIR}/links/include SYMBOLIC)
install(FILES README.md ${PROJECT_BINARY_DIR}/links/include TYPE DOC)
install(DIRECTORY docs examples TYPE DOC USE_SOURCE_PERMISSIONS)
