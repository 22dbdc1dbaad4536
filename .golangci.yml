version: "2"
run:
  build-tags: [containers]
linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - errorlint
    - funlen
    - gosec
    - lll
    - misspell
    - nilerr
    - noctx
    - nolintlint
    - revive
    - unconvert
    - unparam
  settings:
    # A function fits a screen, and a line fits a side-by-side review.
    funlen: {lines: 50, statements: -1}
    lll: {line-length: 100, tab-width: 4}
  exclusions:
    rules:
      # Tests read and run what they have just made, and hold made-up secrets.
      - {path: _test\.go, linters: [gosec]}
      # A table of cases may be long.
      - {path: _test\.go, linters: [funlen]}
      # A struct tag can't be broken.
      - {source: 'help:"', linters: [lll]}
issues:
  max-issues-per-linter: 0
  max-same-issues: 0
formatters:
  enable: [gofmt]
