version: "2"

run:
  build-tags: [bench, clients, faults, soak, upgrade]

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - durationcheck
    - errorlint
    - exhaustive
    - gocritic
    - intrange
    - misspell
    - modernize
    - nilnesserr
    - nolintlint
    - unconvert
    - unparam
    - usestdlibvars
    - wastedassign
  settings:
    exhaustive:
      default-signifies-exhaustive: true
  exclusions:
    presets: [std-error-handling]
    rules:
      # A failed write to the terminal has nowhere to be reported.
      - linters: [errcheck]
        path: ^nasd/
        text: fmt\.Fprint

formatters:
  enable: [goimports]
  settings:
    goimports:
      local-prefixes: [github.com/nasd-project/nasd]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
