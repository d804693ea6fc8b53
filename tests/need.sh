# shellcheck shell=bash

# need PROGRAM PACKAGE: installs the Debian package if the program is missing.
need() {
    command -v "$1" >/dev/null && return
    if ! command -v apt-get >/dev/null; then
        echo "$1 is missing. Install it (Debian calls it $2), and run this again." >&2
        exit 1
    fi
    echo "$1 is missing, so the package $2 is being installed."
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    [[ $EUID -eq 0 ]] || apt=(sudo "${apt[@]}")
    [[ -n ${package_lists_are_fresh:-} ]] || "${apt[@]}" update
    package_lists_are_fresh=yes
    "${apt[@]}" install -y --no-install-recommends "$2" >/dev/null
}
