cmake_minimum_required(VERSION 3.24)
project(gaitlens VERSION 0.2.0 LANGUAGES CXX)

option(GAITLENS_BUILD_TESTS "Build the C++ tests" OFF)
option(GAITLENS_COMPILED "Build the target gaitlens::compiled, with which programs compile faster" OFF)
option(GAITLENS_CUDA "Build the cuDNN backend, as the target gaitlens::cuda" OFF)
option(GAITLENS_BUILD_PYTHON "Build the Python extension; pip sets this" OFF)
option(GAITLENS_INSTALL "Install the headers and the CMake package" ${PROJECT_IS_TOP_LEVEL})

if(GAITLENS_BUILD_PYTHON)
  find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
  # The build requirement cmeel-eigen keeps Eigen in a prefix of its own inside site-packages.
  execute_process(
    COMMAND ${Python_EXECUTABLE} -c "import importlib.metadata as m; print(m.distribution('cmeel-eigen').locate_file('cmeel.prefix'))"
    OUTPUT_VARIABLE eigen_prefix OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
  list(PREPEND CMAKE_PREFIX_PATH ${eigen_prefix})
endif()

include(GNUInstallDirs)
include(cmake/Dependencies.cmake)

add_library(gaitlens INTERFACE)
add_library(gaitlens::gaitlens ALIAS gaitlens)
target_compile_features(gaitlens INTERFACE cxx_std_20)
target_include_directories(gaitlens INTERFACE
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(gaitlens INTERFACE "$<BUILD_INTERFACE:${GAITLENS_DEPENDENCIES}>")

# An installed package sets this too.
set(gaitlens_MODELS_DIR ${PROJECT_SOURCE_DIR}/python/gaitlens/weights CACHE INTERNAL "The models that come with gaitlens")

if(GAITLENS_COMPILED)
  add_subdirectory(compiled)
endif()

if(GAITLENS_CUDA)
  if(NOT DEFINED CMAKE_CUDA_ARCHITECTURES AND NOT DEFINED ENV{CUDAARCHS})
    set(default_architectures ON)
  endif()
  enable_language(CUDA)
  if(default_architectures)
    # From the T4 on. 90 comes with PTX, which any other newer GPU compiles when the program starts.
    set(architectures 75-real 80-real 90)
    if(CMAKE_CUDA_COMPILER_VERSION VERSION_GREATER_EQUAL 12.8)
      list(APPEND architectures 100-real 120-real)
    endif()
    set(CMAKE_CUDA_ARCHITECTURES ${architectures} CACHE STRING "CUDA architectures" FORCE)
  endif()
  add_subdirectory(cuda)
endif()

if(GAITLENS_BUILD_PYTHON)
  add_subdirectory(bindings)
elseif(GAITLENS_INSTALL)
  include(cmake/Install.cmake)
endif()

if(GAITLENS_BUILD_TESTS)
  enable_testing()
  add_subdirectory(tests/cpp)
endif()
