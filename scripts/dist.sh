#!/bin/sh
# Builds an archive for each platform into dist/, with checksums: dist.sh VERSION OS/ARCH...
set -eu
version=$1
shift
rm -rf dist
for platform in "$@"; do
  name="tuplesync_${version}_${platform%/*}_${platform#*/}"
  mkdir -p "dist/$name"
  CGO_ENABLED=0 GOOS=${platform%/*} GOARCH=${platform#*/} go build -trimpath -o "dist/$name/" \
    -ldflags "-s -w -X github.com/tuplesync/tuplesync/internal/version.release=$version" ./cmd/...
  cp -R LICENSE README.md docs examples "dist/$name/"
  tar -C dist -czf "dist/$name.tar.gz" "$name"
  rm -r "dist/$name"
done
cd dist
if command -v sha256sum >/dev/null; then sha256sum ./*.tar.gz; else shasum -a 256 ./*.tar.gz; fi >SHA256SUMS
cat SHA256SUMS
