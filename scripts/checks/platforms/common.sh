# What the checks on other platforms share. Each is started from the top of the checkout, on
# Debian, and keeps what it downloads under build/platforms/ for the next time.
set -euo pipefail
checkout=$PWD
cache=$checkout/build/platforms
mkdir -p "$cache"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# unpack_debian FOLDER ARCHITECTURE PACKAGE...
# Unpacks Debian's packages and all that they depend on. Nothing is installed, and no service starts.
unpack_debian() {
    local folder=$1 architecture=$2 state=$scratch/apt-$2
    shift 2
    [[ -e $folder/.unpacked ]] && return
    mkdir -p "$state/lists/partial" "$state/cache/archives/partial" "$folder"
    touch "$state/status"
    local apt=(apt-get -qq -o "APT::Architecture=$architecture" -o "APT::Architectures=$architecture"
        -o "Dir::State::Lists=$state/lists" -o "Dir::State::status=$state/status"
        -o "Dir::Cache=$state/cache" -o Debug::NoLocking=true -o "APT::Sandbox::User=$(id -un)")
    "${apt[@]}" update || true  # a source that lacks this architecture is no loss
    "${apt[@]}" install --download-only --no-install-recommends --yes "$@"
    for package in "$state"/cache/archives/*.deb; do dpkg -x "$package" "$folder"; done
    rm -rf "$state"
    touch "$folder/.unpacked"
}

# install_debian PACKAGE...
# For what runs only from its usual place.
install_debian() {
    dpkg -s "$@" >/dev/null 2>&1 && return
    local root=()
    ((EUID == 0)) || root=(sudo)
    "${root[@]}" apt-get -qq update || true
    "${root[@]}" apt-get -qq install --no-install-recommends --yes "$@"
}

# The pip and the uv that fetch wheels for another platform.
tools=$cache/tools/bin
install_tools() {
    [[ -x $tools/uv ]] && return
    "${PYTHON:-python3}" -m venv "$cache/tools"
    "$tools/pip" install -q uv
}

# install_project FOLDER PLATFORM PYTHON_VERSION [REQUIREMENT...]
# The checkout as it is now, with pytest and the dependencies' wheels for that platform.
install_project() {
    local folder=$1 platform=$2 version=$3
    shift 3
    install_tools
    mkdir "$scratch/copy"  # building in the checkout would leave files there
    cp -r pyproject.toml setup.py README.md LICENSE conf ensemble_ctl "$scratch/copy"
    "$tools/uv" pip install -q --python "$tools/python" --target "$folder" --link-mode copy \
        --python-platform "$platform" --python-version "$version" \
        --reinstall-package ensemble-ctl "$scratch/copy" pytest "$@"
}

# run_tests COMMAND_OF_PYTHON...
# From an empty folder, so that the installed copy is what is tested.
run_tests() {
    mkdir -p "$scratch/work/tests"
    cp -r pyproject.toml "$scratch/work"
    cp -r tests/{conftest.py,cases,platforms,released} "$scratch/work/tests"
    cd "$scratch/work"
    "$@" -c 'import platform as p; print(p.system(), p.machine(), "Python", p.python_version())'
    # shellcheck disable=SC2086  # TESTS holds several words for pytest
    "$@" -m pytest -q -rs -p no:cacheprovider tests/platforms ${TESTS:-}
}
