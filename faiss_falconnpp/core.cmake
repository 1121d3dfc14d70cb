# The algorithm and its kernels, free of FAISS and Python: target falconnpp_core.
# It is compiled with OpenMP but leaves the choice of runtime to whoever links it.

file(GLOB core_sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/lsf/*.cpp)
add_library(falconnpp_core OBJECT ${core_sources})
target_compile_features(falconnpp_core PUBLIC cxx_std_20)
target_include_directories(falconnpp_core
  PUBLIC $<BUILD_INTERFACE:${CMAKE_CURRENT_LIST_DIR}/..>)
# No fused multiply-adds: every instruction set then rounds alike.
target_compile_options(falconnpp_core PRIVATE -fopenmp -ffp-contract=off -Wall -Wextra)
set_target_properties(falconnpp_core PROPERTIES
  POSITION_INDEPENDENT_CODE ON
  CXX_VISIBILITY_PRESET hidden
  VISIBILITY_INLINES_HIDDEN ON)
