# cmake -B build -Dcgcore_DIR="$(cgcore config --cmakedir)" && cmake --build build && build/thomson
cmake_minimum_required(VERSION 3.18)
project(thomson CXX)

find_package(cgcore REQUIRED)
add_executable(thomson main.cpp)
target_compile_features(thomson PRIVATE cxx_std_17)
target_link_libraries(thomson PRIVATE cgcore::cgcore)
