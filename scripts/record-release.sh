#!/bin/sh
# Replaces integration/_release with the record of a release's own code: record-release.sh COMMIT
set -eu
commit=$1
cd "$(dirname "$0")/.."
record=integration/_release
apirecord=$(go tool -C tools -n apirecord)
apidiff=$(go tool -C tools -n apidiff)

release=$(mktemp -d)
trap 'rm -rf "$release"' EXIT
git archive "$commit" | tar -x -C "$release"
rm -rf "${release:?}/$record"

for package in events client schemas consumer reconcile; do
  (
    cd "$release"
    mkdir -p "$record/$package"
    "$apirecord" "./$package" >"$record/$package/api.go"
    # apidiff must find no difference at all, or the record would hold less than was released.
    differences=$("$apidiff" "./$record/$package" "./$package")
    if [ -n "$differences" ]; then
      printf 'tools/apirecord must learn to record this in %s:\n%s\n' "$package" "$differences" >&2
      exit 1
    fi
  )
done

go test ./integration -count 1 -run '^TestTheProgramsKeepWhatWasReleased$' \
  -args -record-release "$release"

# consumer and reconcile name internal types, and apidiff tells types apart by their import paths.
# So the record imports each internal package from where it is now.
for file in "$release/$record"/*/api.go; do
  sed -E -e 's#/internal/(broker|fga|ledger)"#/internal/edge/\1"#' \
    -e 's#/internal/(audit|metrics)"#/internal/observe/\1"#' \
    -e 's#/internal/(fact|tuple)"#/internal/core/\1"#' \
    -e 's#/internal/project"#/internal/core/projection"#' \
    -e 's#/internal/retry"#/internal/base/retry"#' "$file" | gofmt >"$file.moved"
  mv "$file.moved" "$file"
done
rm -rf "$record"
mv "$release/$record" "$record"
