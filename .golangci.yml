version: "2"
run:
  build-tags: [containers]
linters:
  default: standard
  enable: [bodyclose, copyloopvar, errorlint, gosec, misspell, nilerr, noctx, nolintlint, revive, unconvert, unparam]
  exclusions:
    rules:
      # Tests read and run what they have just made, and hold made-up secrets.
      - {path: _test\.go, linters: [gosec]}
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt]
