# The C++ checks beyond tests/run. From the project's root: make -f .ci/checks.mk -j2 [target]
OUT := build/checks
FLAGS := -std=c++20 -Iinclude -isystem /usr/include/eigen3 -Wall -Wextra -Wpedantic -Werror
SPLIT := -DGAITLENS_PRECOMPILED_KERNELS
CUDA := -isystem $(dir $(shell command -v nvcc))../include
HEADERS := $(shell find include -name '*.hpp')
CHECKS := tidy threads fuzz aarch64 current headers released fetch_content

.PHONY: all $(CHECKS)
all: $(CHECKS)
$(shell mkdir -p $(OUT))

# Parsing Eigen, xtensor and pybind11 takes most of clang-tidy's time, so sources are joined into few units.
tidy:
	printf '#include "$(CURDIR)/%s"\n' $(filter-out %/float64.cpp,$(wildcard bindings/*.cpp)) >$(OUT)/bindings.cpp
	printf '#include "$(CURDIR)/%s"\n' tests/cpp/test_*.cpp tests/cpp/allocations.cpp \
	  tests/cpp/cuda/*stand_in.cpp tests/cpp/kernels.cpp tests/cpp/wide_vectors.cpp tests/cpp/fuzz/*.cpp examples/cpp/read_table.cpp >$(OUT)/tests.cpp
	for main in tests/cpp/cuda/on_gpu.cpp tests/cpp/smoke.cpp benchmarks/fma_peak.cpp \
	  $(filter-out %/read_table.cpp,$(wildcard examples/cpp/*.cpp)); do \
	  printf '#define main main_%s\n#include "$(CURDIR)/%s"\n#undef main\n' $$(basename $$main .cpp) $$main; done >>$(OUT)/tests.cpp
	clang-tidy --quiet --checks=-bugprone-suspicious-include $(OUT)/bindings.cpp $(OUT)/tests.cpp -- $(FLAGS) $(SPLIT) $(CUDA) \
	  -Wno-return-type -Wno-psabi -DGAITLENS_FIXTURES='""' -DFREEZING_MODEL='""' $$(python -m pybind11 --includes | sed 's/-I/-isystem /g')
	@echo passed: $@

threads:
	clang++ $(FLAGS) -fsanitize=thread tests/cpp/smoke.cpp -o $(OUT)/threads
	TSAN_OPTIONS=halt_on_error=1 setarch -R $(OUT)/threads threads
	@echo passed: $@

fuzz:
	clang++ $(FLAGS) -g1 -fsanitize=fuzzer,address,undefined -fno-sanitize-recover=all tests/cpp/fuzz/fuzz_model_file.cpp -o $(OUT)/fuzz
	mkdir -p $(OUT)/corpus
	cp tests/fixtures/*.safetensors tests/fixtures/release-0.1.0/cycle.safetensors $(OUT)/corpus # the small ones, to stay fast
	$(OUT)/fuzz -seed=1 -max_total_time=25 -malloc_limit_mb=256 -timeout=20 -artifact_prefix=$(OUT)/ -verbosity=0 \
	  $(OUT)/corpus tests/cpp/fuzz/seeds
	@echo passed: $@

# Results are compared with those of the x86 kernels, which tests/run checks.
aarch64: threads
	aarch64-linux-gnu-g++ $(FLAGS) -static tests/cpp/smoke.cpp -o $(OUT)/aarch64
	setarch -R $(OUT)/threads print >$(OUT)/x86.txt
	for kernels in neon portable; do GAITLENS_ISA=$$kernels qemu-aarch64 $(OUT)/aarch64 compare <$(OUT)/x86.txt || exit; done
	@echo passed: $@

# The C++ tests again with a newer clang and libc++, and with the current xtensor where micromamba can fetch it.
current:
	! command -v micromamba || test -d $(OUT)/xtensor || micromamba create -qy -p $(OUT)/xtensor -c conda-forge 'xtensor>=0.26'
	cmake -S . -B $(OUT)/current -GNinja -DGAITLENS_BUILD_TESTS=ON -DCMAKE_CXX_COMPILER=clang++-19 \
	  -DCMAKE_CXX_FLAGS=-stdlib=libc++ -DCMAKE_CXX_SCAN_FOR_MODULES=OFF -DCMAKE_PREFIX_PATH=$(CURDIR)/$(OUT)/xtensor
	cmake --build $(OUT)/current -j1
	ctest --test-dir $(OUT)/current --output-on-failure
	@echo passed: $@, with $$(grep xtensor_DIR $(OUT)/current/CMakeCache.txt)

# Both compilers use libstdc++, so g++ alone finds missing standard includes, and clang may have those precompiled.
headers: $(HEADERS:%=$(OUT)/%.ok)
	@echo passed: $@
$(OUT)/standard.pch:
	grep -rhE '^#include <[a-z_]+>' include | sort -u >$(OUT)/standard.hpp
	clang++ $(FLAGS) $(SPLIT) -fpch-instantiate-templates -xc++-header $(OUT)/standard.hpp -o $@
$(OUT)/%.ok: % $(OUT)/standard.pch
	@echo '#include <$(<:include/%=%)>' | g++ $(FLAGS) $(SPLIT) $(CUDA) -fsyntax-only -xc++ -
	@echo '#include <$(<:include/%=%)>' | clang++ $(FLAGS) $(SPLIT) $(CUDA) -include-pch $(OUT)/standard.pch -fsyntax-only -xc++ -
	@mkdir -p $(@D) && touch $@

released:
	g++ $(FLAGS) $(SPLIT) -fsyntax-only tests/fixtures/*/names.cpp
	@echo passed: $@

fetch_content:
	cmake -S examples/cpp -B $(OUT)/fetched -DGAITLENS_SOURCE=$(CURDIR)
	cmake --build $(OUT)/fetched --target custom_layer
	$(OUT)/fetched/custom_layer
	@echo passed: $@
