cmake_minimum_required(VERSION 3.19)

# On Windows the compiler is Zig's, unless another is named. pyproject.toml has pip fetch it.
if(CMAKE_HOST_WIN32 AND NOT CMAKE_CXX_COMPILER AND NOT DEFINED ENV{CXX})
  set(ZIG_TARGET x86_64-windows-gnu CACHE STRING "What Zig compiles for")
endif()
if(ZIG_TARGET)
  include(cmake/zig.cmake)
endif()

project(symid_fast LANGUAGES CXX)

# The kernel is written with the vector types of GCC and Clang. MinGW's GCC has those, but does not
# align them on the stack, so its code for AVX crashes.
if(MSVC OR NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang|IntelLLVM"
   OR (WIN32 AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU"))
  message(FATAL_ERROR
    "${CMAKE_CXX_COMPILER} cannot compile symid_fast. On Windows, unset CXX and CMAKE_GENERATOR, "
    "and `pip install .` fetches a compiler that can. Elsewhere, set CXX to g++ or clang++.")
endif()

if(APPLE AND ZIG_TARGET)  # whose linker makes no bundles, and Python loads a library as well
  set(CMAKE_SHARED_MODULE_CREATE_CXX_FLAGS -shared)
endif()

option(SYMID_SANITIZE "Build with the address and undefined-behaviour sanitizers" OFF)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)

find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)
find_package(Eigen3 3.4 CONFIG REQUIRED PATH_SUFFIXES cmeel.prefix/share/eigen3/cmake)
find_package(Threads REQUIRED)

function(finish_module name)
  target_compile_definitions(${name} PRIVATE EIGEN_MPL2_ONLY EIGEN_MAX_ALIGN_BYTES=32
                                             $<$<PLATFORM_ID:Windows>:_USE_MATH_DEFINES>)
  target_compile_options(${name} PRIVATE -Wall -Wextra -ffp-contract=fast ${ARGN})
  target_link_libraries(${name} PRIVATE Eigen3::Eigen Threads::Threads)
  set_target_properties(${name} PROPERTIES CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
  if(SYMID_SANITIZE)
    set(sanitizers -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${sanitizers} -O1 -g1 -UNDEBUG)
    target_link_options(${name} PRIVATE ${sanitizers})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION symid_fast/_base)
endfunction()

# The kernels for one instruction set. symid_fast/_base/native.py picks a build at import.
function(add_kernels name)
  Python_add_library(${name} MODULE WITH_SOABI csrc/builds/sweeps.cpp csrc/builds/module.cpp)
  if(name MATCHES avx512)  # the algebra is slow to compile, and takes the AVX2 build's
    target_compile_definitions(${name} PRIVATE SYMID_SWEEPS_ONLY)
  else()
    target_sources(${name} PRIVATE csrc/builds/algebra.cpp csrc/builds/graph.cpp)
  endif()
  target_compile_definitions(${name} PRIVATE SYMID_INIT=PyInit_${name})
  finish_module(${name} ${ARGN})
endfunction()

set(processor "${CMAKE_SYSTEM_PROCESSOR}")
if(APPLE AND CMAKE_OSX_ARCHITECTURES)
  list(LENGTH CMAKE_OSX_ARCHITECTURES count)
  if(count GREATER 1)
    message(FATAL_ERROR "The kernels differ by processor: set ARCHFLAGS to only one -arch.")
  endif()
  set(processor "${CMAKE_OSX_ARCHITECTURES}")
endif()
if(processor MATCHES "x86_64|AMD64|amd64")
  add_kernels(_kernels_avx2 -mavx2 -mfma)
  add_kernels(_kernels_avx512 -mavx512f -mavx512dq -mfma)
  if(ZIG_TARGET)  # which implies no feature by another
    target_compile_options(_kernels_avx512 PRIVATE -mevex512)
  endif()
  if(MINGW)  # or Eigen takes Clang for an old GCC, whose workaround fails with AVX-512
    target_compile_options(_kernels_avx512 PRIVATE -U__GXX_ABI_VERSION -D__GXX_ABI_VERSION=1004)
  endif()
endif()
add_kernels(_kernels_baseline)

# The bindings only check shapes and convert, so they are compiled once, and lightly.
set(small_matrices csrc/network/network.cpp csrc/network/stepped_error.cpp
                   csrc/noise/noise_models.cpp csrc/noise/prediction_error.cpp)
Python_add_library(_core MODULE WITH_SOABI csrc/bindings/module.cpp csrc/bindings/once.cpp
                   csrc/observer/observer.cpp ${small_matrices})
target_link_libraries(_core PRIVATE pybind11::headers)
set_source_files_properties(csrc/bindings/module.cpp PROPERTIES COMPILE_OPTIONS -O1)
set_source_files_properties(${small_matrices} PROPERTIES COMPILE_OPTIONS -O2)
# Loops of a few entries lose by being vectorised.
set_source_files_properties(csrc/observer/observer.cpp PROPERTIES COMPILE_OPTIONS -fno-tree-vectorize)
finish_module(_core)

# get_include() alone must be enough to compile against the kernel, so Eigen goes with it.
get_target_property(eigen_include Eigen3::Eigen INTERFACE_INCLUDE_DIRECTORIES)
install(DIRECTORY csrc/base csrc/paper csrc/simulation DESTINATION symid_fast/include/symid)
install(FILES csrc/kernel.hpp DESTINATION symid_fast/include/symid)
foreach(module Core Cholesky Eigenvalues Geometry Householder Jacobi LU QR SVD)
  install(FILES ${eigen_include}/Eigen/${module} DESTINATION symid_fast/include/Eigen)
  install(DIRECTORY ${eigen_include}/Eigen/src/${module} DESTINATION symid_fast/include/Eigen/src)
endforeach()
install(DIRECTORY ${eigen_include}/Eigen/src/misc ${eigen_include}/Eigen/src/plugins
        DESTINATION symid_fast/include/Eigen/src)
