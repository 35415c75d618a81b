#!/usr/bin/env bash
# Installs the last commit in clean environments, from a wheel and from a git URL, and runs all four solvers there.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export GNMC_CACHE_DIR=$work/cache
cp "$project/configs/example.toml" .

for source in git wheel; do
    "${PYTHON:-python3}" -m venv "env-$source"
    package=git+file://$project
    if [ "$source" = wheel ]; then
        env-wheel/bin/pip wheel --quiet --no-deps "$package"
        package=$(echo gnmc-*.whl)
    fi
    "env-$source/bin/pip" install --quiet "$package"
    "env-$source/bin/gnmc" run example.toml -o "run-$source"
    "env-$source/bin/gnmc" run example.toml -o "lines-$source" --set method=worldlines --set target_error=1e-2
    "env-$source/bin/gnmc" exact example.toml | grep -- -5.9926608182
    "env-$source/bin/gnmc" run example.toml -o "dmrg-$source" --set method=dmrg --set 'coupling=[2, 3]' --set L=6
    "env-$source/bin/gnmc" plot "run-$source"
done
