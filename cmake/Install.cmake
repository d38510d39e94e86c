include(CMakePackageConfigHelpers)

set(package_folder ${CMAKE_INSTALL_DATADIR}/cmake/gaitlens)
write_basic_package_version_file(gaitlensConfigVersion.cmake COMPATIBILITY AnyNewerVersion ARCH_INDEPENDENT)

install(DIRECTORY include/gaitlens DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY ${gaitlens_MODELS_DIR}/ DESTINATION ${CMAKE_INSTALL_DATADIR}/gaitlens/models)
install(TARGETS gaitlens EXPORT gaitlensTargets)
if(GAITLENS_COMPILED)
  install(TARGETS gaitlens_compiled EXPORT gaitlensTargets)
endif()
if(GAITLENS_CUDA)
  install(TARGETS gaitlens_cuda EXPORT gaitlensTargets)
  install(FILES cmake/CudaLibraries.cmake DESTINATION ${package_folder})
endif()
install(EXPORT gaitlensTargets NAMESPACE gaitlens:: DESTINATION ${package_folder})
install(FILES cmake/gaitlensConfig.cmake cmake/Dependencies.cmake ${PROJECT_BINARY_DIR}/gaitlensConfigVersion.cmake
        DESTINATION ${package_folder})
