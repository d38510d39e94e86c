find_package(pybind11 CONFIG REQUIRED)

add_library(devices OBJECT devices.cpp)
set_target_properties(devices PROPERTIES POSITION_INDEPENDENT_CODE ON CXX_VISIBILITY_PRESET hidden)

# NO_EXTRAS leaves out link-time optimisation, which lengthens the build and does nothing for the kernels.
pybind11_add_module(_core NO_EXTRAS float32.cpp float64.cpp signal.cpp gait.cpp inspection.cpp minirocket.cpp models.cpp
                    applicability.cpp ../compiled/kernels.cpp module.cpp $<TARGET_OBJECTS:devices>)
foreach(target _core devices)
  target_link_libraries(${target} PRIVATE gaitlens::gaitlens)
  target_compile_definitions(${target} PRIVATE GAITLENS_PRECOMPILED_KERNELS)
endforeach()

if(GAITLENS_CUDA)
  target_compile_definitions(devices PRIVATE GAITLENS_WITH_CUDA)
  # By file, so that the definition that comes with gaitlens::cuda does not recompile everything else.
  target_link_libraries(_core PRIVATE $<TARGET_FILE:gaitlens_cuda> ${CUDNN_LIBRARY} $<TARGET_FILE:CUDA::cublas> $<TARGET_FILE:CUDA::cudart>)
  add_dependencies(_core gaitlens_cuda)
  set_target_properties(_core PROPERTIES INSTALL_RPATH_USE_LINK_PATH ON)
endif()

if(NOT MSVC)
  # Time is spent in the kernels and the signal code. The rest is optimised less, which halves its build.
  target_compile_options(_core PRIVATE -O2)
  set_source_files_properties(float32.cpp models.cpp PROPERTIES COMPILE_OPTIONS "-O1;-ftree-vectorize")
  set_source_files_properties(minirocket.cpp PROPERTIES COMPILE_OPTIONS -O3)
  set_source_files_properties(float64.cpp module.cpp PROPERTIES COMPILE_OPTIONS -Og)
endif()

install(TARGETS _core DESTINATION gaitlens)
