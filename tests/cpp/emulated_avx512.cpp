// The AVX-512 kernels under another name, in a form that any CPU runs.

#define FALCONNPP_EMULATE_AVX512
#define kAvx512Kernels kEmulatedAvx512Kernels
#include "faiss_falconnpp/simd/avx512.cpp"
