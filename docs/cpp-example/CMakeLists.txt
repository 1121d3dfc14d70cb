cmake_minimum_required(VERSION 3.24)
project(example CXX)

find_package(faiss_falconnpp REQUIRED)
add_executable(example example.cpp)
target_link_libraries(example PRIVATE faiss_falconnpp::faiss_falconnpp)
