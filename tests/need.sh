# shellcheck shell=bash

# need PROGRAM PACKAGE: installs the Debian package if the program is missing.
need() {
    command -v "$1" >/dev/null && return
    if ! command -v apt-get >/dev/null; then
        echo "$1 is missing. Install it (Debian calls it $2), and run this again." >&2
        exit 1
    fi
    echo "$1 is missing, so the package $2 is being installed."
    [[ -n ${package_lists_are_fresh:-} ]] || apt_get update
    package_lists_are_fresh=yes
    apt_get install -y --no-install-recommends "$2" >/dev/null
}

apt_get() {
    local apt=(env DEBIAN_FRONTEND=noninteractive apt-get -qq)
    [[ $EUID -eq 0 ]] || apt=(sudo "${apt[@]}")
    "${apt[@]}" "$@"
}

# Puts the programs of tests/requirements.txt on the path.
need_python_packages() {
    if ! cmp -s tests/requirements.txt target/python/requirements.txt; then
        python3 -m venv target/python
        target/python/bin/pip install --quiet --disable-pip-version-check --requirement tests/requirements.txt
        cp tests/requirements.txt target/python/
    fi
    PATH=$PWD/target/python/bin:$PATH
}
