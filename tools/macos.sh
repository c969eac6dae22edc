#!/usr/bin/env bash
# Compiles and links every module for macOS, on both processors. Any warning is an error.
set -euo pipefail
cd "$(dirname "$0")/.."
version=3.11 home=$PWD/build/macos python=$PWD/.venv/bin/python

command -v micromamba >/dev/null || {
  echo "micromamba is missing. It fetches the headers of Python for macOS from conda-forge." >&2
  exit 1
}
packages=$($python -c 'import sysconfig; print(sysconfig.get_path("purelib"))')
export PATH=$PWD/.venv/bin:$PATH

build() {
  local platform=$1 processor=$2 target=$3
  if [[ ! -e $home/$platform ]]; then
    micromamba create -q -y -p "$home/$platform" --platform "$platform" -c conda-forge \
      --no-deps python=$version
  fi
  cmake -S . -B "$home/$processor" -G Ninja -DCMAKE_BUILD_TYPE=Release \
    -DCMAKE_SYSTEM_NAME=Darwin -DCMAKE_SYSTEM_PROCESSOR="$processor" -DZIG_TARGET="$target" \
    -DCMAKE_INSTALL_NAME_TOOL=/bin/true -DCMAKE_CXX_FLAGS=-Werror -DCMAKE_PREFIX_PATH="$packages" \
    -DPython_EXECUTABLE="$python" -DPython_INCLUDE_DIR="$home/$platform/include/python$version"
  cmake --build "$home/$processor" --parallel "$(nproc)" -- -k 0
}

build osx-arm64 arm64 aarch64-macos.11.0
build osx-64 x86_64 x86_64-macos.11.0
