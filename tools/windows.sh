#!/usr/bin/env bash
# Builds the Windows wheel, installs it into a Windows Python under Wine, and runs the tests there.
# With arguments, it only runs that Python on them. See docs/developing.md.
set -euo pipefail
cd "$(dirname "$0")/.."
home=$PWD/build/windows local=$PWD/.venv/bin
version=$("$local/python" -c 'import sysconfig; print(sysconfig.get_python_version())')

export WINEPREFIX=$home/wine WINEARCH=win64 WINEDEBUG=-all OPENBLAS_NUM_THREADS=1
export WINEDLLOVERRIDES='ucrtbase=n,b;mscoree=;mshtml='  # Microsoft's own C library, and no .NET
export WINEPATH="Z:$home/python;Z:$home/python/Library/bin;Z:$home/python/Scripts"
WINEPATH+=";Z:$home/gcc/Library/mingw-w64/bin"
export PYTHONSAFEPATH=1  # so that the source folder does not hide the installed package

# Wine gives a Windows program no valid handles for a terminal or a file, but it does for pipes.
python() { : | wine "$home/python/python.exe" "$@" 2>&1 | cat; }

set_up() {
  for tool in wine micromamba; do
    command -v $tool >/dev/null || {
      echo "$tool is missing. Debian has wine and wine64, and conda-forge has micromamba." >&2
      exit 1
    }
  done
  [[ -e $WINEPREFIX ]] || wine winecfg -v win10
  if [[ ! -e $home/python/python.exe ]]; then
    micromamba create -q -y -p "$home/python" --platform win-64 -c conda-forge "python=$version"
    python -m ensurepip
  fi
  # Windows' clock ticks coarsely. Dask waits for that when it is imported, and Wine's never does.
  echo 'import time; time.time = lambda ns=time.time_ns: ns() // 10**6 / 1000' \
    >"$home/python/Lib/site-packages/coarse_clock.pth"
  # The tests compile an observer's C file.
  [[ -e $home/gcc ]] || micromamba create -q -y -p "$home/gcc" --platform win-64 -c conda-forge m2w64-gcc
  if [[ pyproject.toml -nt $home/installed.txt ]]; then
    # Only the local pip knows this machine's way to PyPI. But it reads markers as for Linux, so it
    # is told what Windows alone needs.
    "$local/python" .ci/requirements.py run test | sed "s/; .*'win32'//" >"$home/wanted.txt"
    "$local/pip" download --quiet --dest "$home/wheels" --only-binary :all: --platform win_amd64 \
      -r "$home/wanted.txt" tzdata colorama
    python -m pip install --quiet --no-index --no-compile --no-warn-script-location \
      --find-links "$home/wheels" -r "$home/wanted.txt"
    mv "$home/wanted.txt" "$home/installed.txt"
  fi
}

# Zig itself does not run under Wine, so its Linux build compiles for Windows.
build() {
  local tag=${version/./} options=()
  for each in CMAKE_SYSTEM_NAME=Windows CMAKE_SYSTEM_PROCESSOR=AMD64 ZIG_TARGET=x86_64-windows-gnu \
    "Python_INCLUDE_DIR=$home/python/include" "Python_LIBRARY=$home/python/libs/python$tag.lib"; do
    options+=(-C "cmake.define.$each")
  done
  rm -f dist/*-win_amd64.whl
  PATH=$local:$PATH _PYTHON_HOST_PLATFORM=win-amd64 SETUPTOOLS_EXT_SUFFIX=.cp$tag-win_amd64.pyd \
    "$local/pip" wheel --verbose --no-deps --no-build-isolation --wheel-dir dist \
    -C "build-dir=$home/objects" -C install.strip=false "${options[@]}" . 2>&1 | grep -v Installing:
}

if (($#)); then
  python "$@"
else
  set_up
  build
  python -m pip install --quiet --no-index --no-deps --force-reinstall dist/*-win_amd64.whl
  python tools/check_wheel.py
  "$local/python" tools/exchange.py write "$home/from-linux"
  python tools/exchange.py read "$home/from-linux"
  python tools/exchange.py write "$home/from-windows"
  "$local/python" tools/exchange.py read "$home/from-windows"
  python -m pytest -q -n 2 -rsf
fi
