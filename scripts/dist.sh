#!/bin/sh
# Builds an archive for each platform into dist/, with checksums: dist.sh VERSION OS/ARCH...
set -eu
version=$1
shift

# The archive for this machine must do the main job, away from the source.
try() {
  elsewhere=$(mktemp -d)
  tar -C "$elsewhere" -xzf "dist/$1.tar.gz"
  (cd "$elsewhere/$1" && ./tuplesync version | grep -F "$version" && ./tuplesync-sandbox --once examples/tour.yaml | grep parent_kb)
  rm -r "$elsewhere"
}

rm -rf dist
for platform in "$@"; do
  name="tuplesync_${version}_${platform%/*}_${platform#*/}"
  mkdir -p "dist/$name"
  CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} go build -trimpath -o "dist/$name/" \
    -ldflags "-s -w -X github.com/tuplesync/tuplesync/internal/base/version.release=$version" ./cmd/...
  cp -R LICENSE README.md CONTRIBUTING.md docs examples deploy schemas "dist/$name/"
  tar -C dist -czf "dist/$name.tar.gz" "$name"
  rm -r "dist/$name"
  if [ "$platform" = "$(go env GOHOSTOS)/$(go env GOHOSTARCH)" ]; then try "$name"; fi
done
cd dist
if command -v sha256sum >/dev/null; then sha256sum ./*.tar.gz; else shasum -a 256 ./*.tar.gz; fi >SHA256SUMS
cat SHA256SUMS
