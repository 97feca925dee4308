# Sourced by the other scripts: enters .venv, making or updating it first if need be.
cd "$(dirname "${BASH_SOURCE[0]}")/.."

enter_venv() {
    # On Windows, as under Git Bash, a venv has Scripts in place of bin.
    if [ ! -f "$1/bin/activate" ] && [ ! -f "$1/Scripts/activate" ]; then
        local python=python3
        [ "${OS:-}" != Windows_NT ] || python=python
        "${PYTHON:-$python}" -m venv "$1"
    fi
    if [ -f "$1/bin/activate" ]; then source "$1/bin/activate"; else source "$1/Scripts/activate"; fi
}

use_environment() {
    local target=$1 stamp=.venv/installed-$2.txt
    enter_venv .venv
    if ! cat pyproject.toml constraints.txt | cmp -s - "$stamp"; then
        echo "Installing into .venv; the first time takes a few minutes." >&2
        python -m pip install --quiet --disable-pip-version-check \
            --constraint constraints.txt --editable "$target"
        cat pyproject.toml constraints.txt > "$stamp"
    fi
}

# Puts pandas 2.2 ahead of .venv's own, which saves a second environment.
use_pandas_2() {
    local version=2.2.3
    export PYTHONPATH=$PWD/.venv/pandas-$version
    if [ ! -d "$PYTHONPATH/pandas" ]; then
        python -m pip install --quiet --disable-pip-version-check --no-deps \
            --target "$PYTHONPATH" "pandas==$version" pytz
    fi
    python -c "import pandas; assert pandas.__version__ == '$version', pandas.__version__"
}
