# cmake -B build -DCMAKE_PREFIX_PATH=DIR && cmake --build build
cmake_minimum_required(VERSION 3.16)
project(limm_examples CXX Fortran)

find_package(limm 0.1 REQUIRED)

add_executable(finite_elements finite_elements.cpp)
target_compile_features(finite_elements PRIVATE cxx_std_17)
target_link_libraries(finite_elements PRIVATE limm::limm)

add_executable(advection advection.f90)
target_link_libraries(advection PRIVATE limm::fortran)

add_executable(tank tank.f90)
target_link_libraries(tank PRIVATE limm::fortran)
