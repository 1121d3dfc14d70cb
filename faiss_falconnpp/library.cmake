# The C++ library faiss_falconnpp::faiss_falconnpp, against a FAISS with real headers.

include(CMakePackageConfigHelpers)
include(GNUInstallDirs)

# FAISS's package names OpenMP's target without looking for it.
find_package(OpenMP REQUIRED COMPONENTS CXX)
if(NOT TARGET faiss)
  find_package(faiss REQUIRED)
endif()

set(here ${CMAKE_CURRENT_LIST_DIR})
add_library(faiss_falconnpp ${here}/IndexFalconnPP.cpp ${here}/IndexFalconnPP_io.cpp)
add_library(faiss_falconnpp::faiss_falconnpp ALIAS faiss_falconnpp)
target_compile_features(faiss_falconnpp PUBLIC cxx_std_20)
target_include_directories(faiss_falconnpp PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}>
  $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
target_link_libraries(faiss_falconnpp
  PUBLIC faiss
  PRIVATE $<BUILD_INTERFACE:falconnpp_core> OpenMP::OpenMP_CXX)
set_target_properties(faiss_falconnpp PROPERTIES POSITION_INDEPENDENT_CODE ON)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/faiss_falconnpp)
set(version_config ${PROJECT_BINARY_DIR}/faiss_falconnpp-config-version.cmake)
write_basic_package_version_file(${version_config} COMPATIBILITY SameMajorVersion)

install(TARGETS faiss_falconnpp EXPORT faiss_falconnpp-targets)
install(EXPORT faiss_falconnpp-targets
  NAMESPACE faiss_falconnpp:: DESTINATION ${package_folder})
install(FILES ${here}/faiss_falconnpp-config.cmake ${version_config}
  DESTINATION ${package_folder})
install(FILES ${here}/IndexFalconnPP.h ${here}/Options.h
  DESTINATION ${CMAKE_INSTALL_INCLUDEDIR}/faiss_falconnpp)
