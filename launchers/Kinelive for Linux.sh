#!/bin/sh
# A file manager gives this no window, so it opens one to show its messages in.
launch=$(cd "$(dirname "$0")/.." && pwd)/scripts/launch.sh
if [ ! -t 1 ] && [ -n "$DISPLAY$WAYLAND_DISPLAY" ]; then
  for terminal in "x-terminal-emulator -e" "ptyxis --" "gnome-terminal --" "konsole -e" "xfce4-terminal -x" "xterm -e"; do
    command -v "${terminal% *}" >/dev/null && exec $terminal sh "$launch" "$@"
  done
fi
exec sh "$launch" "$@"
