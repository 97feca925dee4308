# Sourced by the other scripts: enters .venv, making or updating it first if need be.
cd "$(dirname "${BASH_SOURCE[0]}")/.."

use_environment() {
    local target=$1 stamp=.venv/installed-$2.toml
    [ -x .venv/bin/python ] || "${PYTHON:-python3}" -m venv .venv
    source .venv/bin/activate
    if ! cmp -s pyproject.toml "$stamp"; then
        echo "Installing into .venv; the first time takes a few minutes." >&2
        python -m pip install --quiet --disable-pip-version-check --editable "$target"
        cp pyproject.toml "$stamp"
    fi
}
