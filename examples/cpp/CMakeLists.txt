# A project of its own, as yours would be. It uses an installed gaitlens, or fetches the one at GAITLENS_SOURCE.
cmake_minimum_required(VERSION 3.24)
project(gaitlens_examples LANGUAGES CXX)

set(GAITLENS_SOURCE "" CACHE PATH "A checkout of gaitlens to use in place of an installed one")
if(GAITLENS_SOURCE)
  include(FetchContent)
  FetchContent_Declare(gaitlens SOURCE_DIR ${GAITLENS_SOURCE}) # or GIT_REPOSITORY and GIT_TAG
  FetchContent_MakeAvailable(gaitlens)
else()
  find_package(gaitlens REQUIRED)
endif()

add_executable(train_and_explain train_and_explain.cpp)
add_executable(against_walking against_walking.cpp)
add_executable(custom_layer custom_layer.cpp)
add_executable(apply_model apply_model.cpp read_table.cpp)
add_executable(train_and_test train_and_test.cpp read_table.cpp)
add_executable(measure_gait measure_gait.cpp read_table.cpp)
add_executable(detect_freezing detect_freezing.cpp read_table.cpp)
target_compile_definitions(detect_freezing PRIVATE FREEZING_MODEL="${gaitlens_MODELS_DIR}/freezing.safetensors")
# gaitlens::compiled is there if gaitlens was configured with GAITLENS_COMPILED.
foreach(example train_and_explain against_walking custom_layer apply_model train_and_test measure_gait detect_freezing)
  target_link_libraries(${example} PRIVATE $<IF:$<TARGET_EXISTS:gaitlens::compiled>,gaitlens::compiled,gaitlens::gaitlens>)
endforeach()
