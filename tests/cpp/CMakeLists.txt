set(GAITLENS_SANITIZE "" CACHE STRING "Sanitizers for the tests, such as address,undefined")

find_package(Catch2 QUIET)
if(NOT Catch2_FOUND)
  FetchContent_Declare(Catch2 URL https://github.com/catchorg/Catch2/archive/refs/tags/v2.13.10.tar.gz DOWNLOAD_EXTRACT_TIMESTAMP ON)
  FetchContent_MakeAvailable(Catch2)
endif()

add_library(test_settings INTERFACE)
target_link_libraries(test_settings INTERFACE gaitlens::gaitlens Catch2::Catch2)
target_compile_definitions(test_settings INTERFACE GAITLENS_PRECOMPILED_KERNELS GAITLENS_FIXTURES="${PROJECT_SOURCE_DIR}/tests/fixtures")
target_compile_options(test_settings INTERFACE -Wall -Wextra -Wpedantic -Werror)
if(GAITLENS_SANITIZE)
  target_compile_options(test_settings INTERFACE -fsanitize=${GAITLENS_SANITIZE} -fno-sanitize-recover=all -g1)
  target_link_options(test_settings INTERFACE -fsanitize=${GAITLENS_SANITIZE})
endif()

# Only the kernels are optimised: the rest takes longer to optimise than to run.
add_library(test_kernels STATIC kernels.cpp wide_vectors.cpp)
set_source_files_properties(wide_vectors.cpp PROPERTIES COMPILE_OPTIONS "-O0;-Wno-psabi")
target_compile_options(test_kernels PRIVATE -O1)
add_library(test_main STATIC main.cpp)
target_link_libraries(test_kernels PUBLIC test_settings)
target_link_libraries(test_main PUBLIC test_kernels)

# One translation unit, so that the engine is compiled once.
add_executable(engine_tests test_applicability.cpp test_backends.cpp test_fast_paths.cpp test_files_and_signals.cpp test_gait.cpp test_models.cpp test_recipes.cpp test_relevance.cpp test_steady_state.cpp test_training.cpp allocations.cpp)
set_target_properties(engine_tests PROPERTIES UNITY_BUILD ON)
set_source_files_properties(allocations.cpp PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
target_link_libraries(engine_tests PRIVATE test_main)
add_test(NAME engine COMMAND engine_tests)

if(GAITLENS_CUDA)
  add_executable(cuda_stand_in_tests cuda/test_stand_in.cpp cuda/stand_in.cpp)
  set_source_files_properties(cuda/stand_in.cpp PROPERTIES COMPILE_OPTIONS -O2)
  target_link_libraries(cuda_stand_in_tests PRIVATE test_main gaitlens::cuda_libraries)
  add_test(NAME cuda_stand_in COMMAND cuda_stand_in_tests)

  add_executable(cuda_on_gpu cuda/on_gpu.cpp)
  target_link_libraries(cuda_on_gpu PRIVATE test_kernels gaitlens::cuda)
  add_test(NAME cuda_on_gpu COMMAND cuda_on_gpu)
  set_tests_properties(cuda_on_gpu PROPERTIES SKIP_RETURN_CODE 77 ENVIRONMENT ASAN_OPTIONS=protect_shadow_gap=0:detect_leaks=0)
endif()
