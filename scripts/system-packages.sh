#!/usr/bin/env bash
# Installs the Debian or Ubuntu packages that a napari window needs, or prints the command.
# --test adds a virtual screen, and the compiler that runs the CUDA source on the CPU.
set -euo pipefail
[ "$(uname)" = Linux ] || exit 0
packages=(libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libdbus-1-3 libfontconfig1 libglib2.0-0
  libxkbcommon-x11-0 libxcb-{cursor0,icccm4,image0,keysyms1,randr0,render-util0,shape0}
  fonts-dejavu-core)
[ "${1:-}" != --test ] || packages+=(xvfb xauth g++)

if ! command -v dpkg-query >/dev/null; then
  [ "${1:-}" != --test ] || command -v xvfb-run >/dev/null || {
    echo "Install your distribution's equivalents of: ${packages[*]}" >&2
    exit 1
  }
  exit 0
fi

missing=()
for package in "${packages[@]}"; do
  # Newer releases add t64 to some names.
  states=$(dpkg-query -W -f '${db:Status-Abbrev}' "$package" "${package}t64" 2>/dev/null || true)
  [[ $states == *ii* ]] || missing+=("$package")
done
[ ${#missing[@]} -gt 0 ] || exit 0

if [ "$(id -u)" = 0 ]; then
  as_root=()
elif sudo -n true 2>/dev/null; then
  as_root=(sudo -n)
else
  echo "Some system packages are missing. Run this, then try again:" >&2
  echo "  sudo apt-get update && sudo apt-get install ${missing[*]}" >&2
  exit 1
fi
"${as_root[@]}" apt-get update -qq
"${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" >/dev/null
