#!/usr/bin/env bash
# Redraw the pictures of docs/examples.md and docs/estimate.md.
set -euo pipefail
figures=$(cd "$(dirname "$0")" && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
for case in "$figures"/../../examples/*.toml; do
    python -m parskel run "$case" --plot
    cp results/solution.png "$figures/$(basename "$case" .toml).png"
    if grep -q '^\[\?wells\.' "$case"; then
        cp results/history.png "$figures/$(basename "$case" .toml)_history.png"
    fi
done
python "$figures/../../examples/rock.py"
cp results/solution.png "$figures/rock.png"
python "$figures/../../examples/tracer.py"
cp tracer.png breakthrough.png "$figures"
python -m parskel run "$figures/../../examples/l_shape.toml" --mesh lshape:2 --set adapt.tolerance=1e-4 --plot
cp results/adapt.png "$figures"
