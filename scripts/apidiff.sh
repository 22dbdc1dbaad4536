#!/bin/sh
# Fails if a public package has lost or changed something that the last release exported.
# It compares the module in the current directory with the record in integration/_release.
set -eu
apidiff=$(go tool -C "$(dirname "$0")/../tools" -n apidiff)

status=0
for record in integration/_release/*/; do
  package=$(basename "$record")
  # apidiff exits with 0 whatever it finds.
  changes=$("$apidiff" -incompatible "./$record" "./$package")
  if [ -n "$changes" ]; then
    printf 'Package %s breaks programs written for the last release:\n%s\n' "$package" "$changes" >&2
    status=1
  fi
done
exit $status
