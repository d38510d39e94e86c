add_library(gaitlens_compiled STATIC float32.cpp float64.cpp kernels.cpp)
add_library(gaitlens::compiled ALIAS gaitlens_compiled)
target_link_libraries(gaitlens_compiled PUBLIC gaitlens)
target_compile_definitions(gaitlens_compiled PUBLIC GAITLENS_PRECOMPILED_KERNELS INTERFACE GAITLENS_COMPILED)
set_target_properties(gaitlens_compiled PROPERTIES EXPORT_NAME compiled POSITION_INDEPENDENT_CODE ON)
if(NOT MSVC)
  set_source_files_properties(kernels.cpp PROPERTIES COMPILE_OPTIONS -O2) # so that a debug build trains at full speed
endif()
