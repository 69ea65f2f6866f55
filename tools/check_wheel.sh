#!/bin/sh
# Build the wheel, install it alone in a new environment, and run the demo away from the checkout.
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
"$PYTHON" -m build --outdir "$work" . >"$work/build.log" 2>&1 || { cat "$work/build.log"; exit 1; }
"$PYTHON" -m venv "$work/venv"
"$work/venv/bin/python" -m pip install --quiet --constraint constraints.txt "$work"/*.whl
cd "$work"
venv/bin/bayesfh demo >demo.txt
test "$(grep -c -E ' mean +[0-9]' demo.txt)" -ge 57
test -s bayesfh-demo/report.html
venv/bin/bayesfh study pfuderer --replicates 2 --workers 1 >/dev/null 2>&1
echo "The wheel installs, and its demo runs."
