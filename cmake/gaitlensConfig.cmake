get_filename_component(gaitlens_MODELS_DIR ${CMAKE_CURRENT_LIST_DIR}/../../gaitlens/models ABSOLUTE)
if(NOT TARGET gaitlens::gaitlens)
  include(${CMAKE_CURRENT_LIST_DIR}/Dependencies.cmake)
  include(${CMAKE_CURRENT_LIST_DIR}/CudaLibraries.cmake OPTIONAL) # installed only with the CUDA backend
  include(${CMAKE_CURRENT_LIST_DIR}/gaitlensTargets.cmake)
  target_link_libraries(gaitlens::gaitlens INTERFACE ${GAITLENS_DEPENDENCIES})
endif()
