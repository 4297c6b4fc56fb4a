# Sourced by the other scripts. Makes a virtual environment in the checkout, and installs gmmhmm into it.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# find_python CONDITION CANDIDATE...: the first that runs and whose version `v` meets the condition.
find_python() {
    local condition=$1 candidate
    shift
    for candidate in "$@"; do
        if "$candidate" -c "import sys; v = sys.version_info[:2]; sys.exit(not ($condition))" 2>/dev/null; then
            echo "$candidate"
            return
        fi
    done
    return 1
}

# enter_venv FOLDER PYTHON: make the environment if need be, and put it first on PATH.
enter_venv() {
    if ! "$1/bin/python" -m pip --version >/dev/null 2>&1; then
        "$2" -m venv --clear "$1"
    fi
    export VIRTUAL_ENV=$1 PATH="$1/bin:$PATH"
}

# install_once NAME PIP_ARGUMENT...: pip install, unless that was done for this checkout and its pyproject.toml.
install_once() {
    local stamp=$VIRTUAL_ENV/installed-$1 wanted
    shift
    wanted=$(echo "$root $*" | cat - "$root/pyproject.toml" | cksum)
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
        echo "Installing into $VIRTUAL_ENV. PyTorch is several GB, so the first time takes some minutes." >&2
        (cd "$root" && python -m pip install --quiet --disable-pip-version-check "$@") || return
        echo "$wanted" >"$stamp"
    fi
}

# use_extra NAME: enter .venv, with that extra of gmmhmm installed.
use_extra() {
    local python
    python=$(find_python "v >= (3, 10)" ${PYTHON:+"$PYTHON"} python3 python python3.{13,12,11,10}) || {
        echo "gmmhmm needs Python 3.10 or later. Put it on PATH, or name it in PYTHON." >&2
        exit 1
    }
    enter_venv "$root/.venv" "$python"
    install_once "$1" --editable ".[$1]"
}

# run_tests PYTEST_ARGUMENT...: in a process for each core, up to four. `-n 0` runs them in one.
run_tests() {
    [ -z "${GMMHMM_CORPORA:-}" ] || GMMHMM_CORPORA=$(cd "$GMMHMM_CORPORA" && pwd)
    cd "$root"
    python -m compileall -q gmmhmm  # once, and not in every process that a test starts
    # Threads that spin while they wait would starve the other processes.
    OMP_WAIT_POLICY=passive python -m pytest -n auto --maxprocesses 4 --dist loadfile "$@"
}
