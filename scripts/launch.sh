#!/bin/sh
# The launcher of macOS and Linux: finds a Python that suits, and keeps the window open after a failure.
cd "$(dirname "$0")/.." || exit 1
PATH=$PATH:/opt/homebrew/bin:/usr/local/bin:$HOME/.local/bin

launch() {
  for python in .venv/bin/python python3.13 python3.12 python3.11 python3.14 python3; do
    # A Mac's own python3 is too old, and would offer to install Xcode's tools.
    [ "$(uname)" = Darwin ] && [ "$(command -v $python)" = /usr/bin/python3 ] && continue
    if $python scripts/environment.py >/dev/null 2>&1; then
      $python scripts/launch.py "$@"
      return
    fi
  done
  echo "Kinelive needs Python 3.11, 3.12, 3.13 or 3.14, and this computer has none of them."
  echo "Install Python 3.13 from https://www.python.org/downloads/ or with your system's software manager."
  echo "Then start Kinelive again."
  return 1
}

launch "$@" && exit
printf '\nPress Enter to close this window. '
read -r _
exit 1
