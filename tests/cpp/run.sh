#!/usr/bin/env bash
# Builds and runs the core's tests: run.sh MODE BUILD_DIR [NAME...]
#
#   MODE      what                                   Debian packages besides g++
#   native    all tests, as released
#   sanitize  all tests under ASan and UBSan, and    libsimde-dev
#             the AVX-512 kernels emulated
#   threads   the threaded tests under TSan
#   arm       the NEON kernels, cross-compiled       g++-aarch64-linux-gnu qemu-user
#   fuzz      libFuzzer on the reader                clang libclang-rt-dev libomp-dev
#
# It needs cmake and ninja, which `make tools` puts in .venv/bin. A NAME picks the tests
# whose names hold it. For fuzz, NAMEs are libFuzzer's flags: -runs=-1 runs for good.
set -euo pipefail

if (($# < 2)); then
    sed -n '2,12s/^# \?//p' "$0" >&2
    exit 2
fi
mode=$1
folder=$(realpath -m "$2")
shift 2
root=$(realpath "$(dirname "$0")/../..")
export OMP_WAIT_POLICY=passive

build() {
    cmake -GNinja -S "$root" -B "$folder" --log-level=ERROR \
        -DFALCONNPP_BUILD_TESTS=ON "$@" >/dev/null
    cmake --build "$folder" --parallel "$(nproc)" -- --quiet
}

# build_with FLAGS [CMAKE_OPTION...]
build_with() {
    build -DCMAKE_BUILD_TYPE=None -DCMAKE_CXX_FLAGS="$1" "${@:2}"
}

# same_at_every_level COMMAND...: a process chooses its kernels once.
same_at_every_level() {
    local plain level found
    plain=$(FAISS_SIMD_LEVEL=NONE OMP_NUM_THREADS=1 "$@" --digest)
    for level in "${levels[@]}"; do
        found=$(FAISS_SIMD_LEVEL=$level OMP_NUM_THREADS=3 "$@" --digest)
        if [[ $found != "$plain" ]]; then
            echo "FAIL $level on 3 threads differs from NONE on 1: $found, $plain"
            exit 1
        fi
    done
    echo "ok   the same files and results at NONE on 1 thread, ${levels[*]} on 3: $plain"
}

tests=$folder/tests/cpp/core_tests
checked="-g1 -fno-sanitize-recover=all -DFALCONNPP_HEAP_ONLY"
case $mode in
native)
    build
    "$tests" "$@"
    levels=(AVX2 AVX512)
    [[ $(uname -m) == x86_64 ]] || levels=(ARM_NEON)
    same_at_every_level "$tests"
    ;;
sanitize)
    build_with "-O1 $checked -fsanitize=address,undefined,float-cast-overflow \
-D_GLIBCXX_ASSERTIONS" -DFALCONNPP_TEST_EMULATED_AVX512=ON
    "$tests" "$@"
    ;;
threads)
    build_with "-O1 $checked -fsanitize=thread"
    # GCC 12's TSan fails at random where the kernel spreads addresses widely.
    fixed_addresses=(setarch -R)
    "${fixed_addresses[@]}" true 2>/dev/null || fixed_addresses=()
    TSAN_OPTIONS="halt_on_error=1" "${fixed_addresses[@]}" "$tests" "${@:-threads}"
    ;;
arm)
    build_with -O1 -DCMAKE_SYSTEM_NAME=Linux -DCMAKE_SYSTEM_PROCESSOR=aarch64 \
        -DCMAKE_CXX_COMPILER=aarch64-linux-gnu-g++
    emulated=(qemu-aarch64 -L /usr/aarch64-linux-gnu "$tests")
    "${emulated[@]}" "${@:-kernel}"
    levels=(ARM_NEON)
    same_at_every_level "${emulated[@]}"
    ;;
fuzz)
    build_with "-O1 $checked -fsanitize=address,fuzzer-no-link \
-fno-sanitize-coverage=trace-cmp -DFUZZING_BUILD_MODE_UNSAFE_FOR_PRODUCTION" \
        -DCMAKE_CXX_COMPILER=clang++ -DFALCONNPP_TEST_FUZZER=ON
    rm -rf "$folder/corpus"
    mkdir "$folder/corpus"
    OMP_NUM_THREADS=1 FALCONNPP_FUZZ_CORPUS=$folder/corpus \
        "$folder/tests/cpp/fuzz_reader" -seed=1 -runs=4000 -malloc_limit_mb=32 \
        -timeout=30 -verbosity=0 -print_funcs=0 -print_final_stats=1 -artifact_prefix="$folder/" \
        "$@" "$folder/corpus"
    ;;
*)
    echo "no mode is named $mode: use native, sanitize, threads, arm or fuzz" >&2
    exit 2
    ;;
esac
