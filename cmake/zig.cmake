# Compiles with the Clang inside the Python package ziglang, for the target ZIG_TARGET. It brings
# its own C++ library and system headers, so it also compiles for another platform.
execute_process(COMMAND "${Python_EXECUTABLE}" -c "import ziglang; print(ziglang.__path__[0])"
                OUTPUT_VARIABLE zig_folder OUTPUT_STRIP_TRAILING_WHITESPACE ERROR_QUIET)
find_program(ZIG zig PATHS "${zig_folder}" NO_DEFAULT_PATH)
if(NOT ZIG)
  message(FATAL_ERROR "The compiler is missing: install the Python package ziglang.")
endif()
set(CMAKE_CXX_COMPILER "${ZIG}" c++ -target ${ZIG_TARGET})
set(CMAKE_RC_COMPILER "${ZIG}")  # CMake asks for one on Windows, though there are no resources
set(CMAKE_LINK_DEPENDS_USE_LINKER OFF)
