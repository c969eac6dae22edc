#!/usr/bin/env bash
# Builds the Windows wheel under Wine, just as on Windows, and tests it there. See docs/developing.md.
#   windows.sh               all of that
#   windows.sh python ...    only runs that Python
set -euo pipefail
cd "$(dirname "$0")/.."
version=3.11 home=$PWD/build/windows

export WINEPREFIX=$home/wine WINEARCH=win64 WINEDEBUG=-all OPENBLAS_NUM_THREADS=1
export WINEDLLOVERRIDES='ucrtbase=n,b;mscoree=;mshtml='  # Microsoft's own C library, and no .NET
export WINEPATH="$home/python;$home/python/Library/bin;$home/python/Scripts"

# Wine gives a Windows program no valid handles for a terminal or a file, but it does for pipes.
python() { : | wine "$home/python/python.exe" "$@" 2>&1 | cat; }

if [[ ${1-} == python ]]; then
  shift && python "$@"
  exit
fi

for tool in wine micromamba; do
  command -v $tool >/dev/null || {
    echo "$tool is missing. Debian has wine and wine64, and conda-forge has micromamba." >&2
    exit 1
  }
done

if [[ ! -e $home/python/python.exe ]]; then
  micromamba create -q -y -p "$home/python" --platform win-64 -c conda-forge python=$version
fi
if [[ ! -e $WINEPREFIX ]]; then
  wine winecfg -v win10
fi
if [[ pyproject.toml -nt $home/installed.txt ]]; then
  # Wine knows nothing of this machine's way to PyPI. The local pip does, but reads markers as for
  # Linux, so it is told what only Windows needs.
  .venv/bin/python .ci/requirements.py build run test | sed "s/; .*'win32'//" >"$home/wanted.txt"
  .venv/bin/pip download --quiet --dest "$home/wheels" --only-binary :all: \
    --platform win_amd64 --python-version $version -r "$home/wanted.txt" tzdata colorama
  python -m ensurepip
  python -m pip install --quiet --no-index --no-compile --find-links "$home/wheels" \
    -r "$home/wanted.txt"
  mv "$home/wanted.txt" "$home/installed.txt"
fi

rm -f dist/*-win_amd64.whl
python -m pip wheel --verbose --no-index --no-deps --no-build-isolation \
  -C build-dir=build/windows/objects --wheel-dir dist .
python -m pip install --quiet --no-index --no-deps --force-reinstall dist/*-win_amd64.whl
python -P -m pytest -q -n 2 -rs
