#!/usr/bin/env bash
# Runs scripts/smoke.py in a Windows CPython under Wine, or with arguments that Python itself.
# It needs Debian's wine and gcc-mingw-w64-x86-64-win32, micromamba and uv. It installs into $KINELIVE_WINE.
set -euo pipefail
cd "$(dirname "$0")/.."
home=${KINELIVE_WINE:-$PWD/.venv-wine}
python=3.12

for program in wine x86_64-w64-mingw32-gcc micromamba uv; do
  command -v "$program" >/dev/null || { echo "This needs $program on PATH." >&2 && exit 1; }
done
[[ -e $home/python/python.exe ]] ||
  micromamba create -qy -p "$home/python" --platform win-64 --override-channels -c conda-forge "python=$python"
uv pip install -q --target "$home/python/Lib/site-packages" \
  --python-platform x86_64-pc-windows-msvc --python-version $python -c constraints.txt .

export WINEPREFIX=$home/prefix WINEDEBUG=-all LC_ALL=C.UTF-8 PYTHONPATH=Z:$PWD
# Wine 8 lacks parts of the C library that NumPy calls, of WMI that Python calls, and of what Go needs.
export WINEDLLOVERRIDES="ucrtbase=n,b;wbemprox=d;winedbg.exe=d"
for_go=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
if [[ ! -e $for_go ]]; then
  wine winecfg -v win10
  [[ -e $for_go ]] || # a later Wine has its own
    x86_64-w64-mingw32-gcc -shared -Wl,--image-base=0x171000000,--disable-dynamicbase -o "$for_go" scripts/wine_for_go.c
fi
(($#)) || set -- scripts/smoke.py
# Under Wine, Python cannot start with a file as its standard stream.
true | wine "$home/python/python.exe" "$@" 2>&1 | cat
