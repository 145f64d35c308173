#!/usr/bin/env bash
# Installs jaxlma into a fresh environment outside the clone, and runs the main job there.
#   scripts/check_install.sh wheel|git [PYTHON]
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export XDG_CACHE_HOME="$work/cache"
"${2:-python3}" -m venv env
pip() { env/bin/python -m pip --quiet --disable-pip-version-check "$@"; }

if [ "${1:-wheel}" = git ]; then
    source="git+file://$root"
else
    pip wheel --no-deps --wheel-dir . "$root"
    source="file://$(echo "$work"/jaxlma-*.whl)"
fi

pip install --no-compile "jaxlma @ $source"
test -f env/lib/python*/site-packages/jaxlma/py.typed
env/bin/jaxlma solve --U 6.1 --V2 0.2 | grep "Z  *0.002105"
pip install --no-compile "jaxlma[plot] @ $source"
env/bin/jaxlma solve --U 6.1 --V2 0.2 --plot spectra.png
test -s spectra.png
