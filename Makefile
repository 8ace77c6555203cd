GO ?= go
PREFIX ?= /usr/local
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo devel)
LINT_VERSION := v2.15.0
LINT := bin/golangci-lint-$(LINT_VERSION)
APIDIFF_VERSION := v0.0.0-20261121134650-e1094eeca1b5
APIDIFF := bin/apidiff-$(APIDIFF_VERSION)

export CGO_ENABLED := 0

.PHONY: build run install dist test test-faults test-upgrade test-clients soak bench bench-cluster fuzz lint docs

build:
	$(GO) build -trimpath -ldflags '-X main.release=$(VERSION)' -o bin/nasd ./nasd

# A NAS on 127.0.0.1, with its data in ./.data. ARGS adds flags.
run: build
	bin/nasd up --data .data $(ARGS)

# Under sudo, Go is often not on the path; then the last build is installed.
install: $(if $(shell command -v $(GO)),build,)
	install -D -m 755 bin/nasd $(DESTDIR)$(PREFIX)/bin/nasd

# Static binaries and Debian packages, in dist/. The packages need dpkg-deb.
ARCHS ?= amd64 arm64
DIST ?= dist
dist: build
	for arch in $(ARCHS); do \
		GOOS=linux GOARCH=$$arch $(GO) build -trimpath -ldflags '-s -w -X main.release=$(VERSION)' -o $(DIST)/nasd-linux-$$arch ./nasd && \
		ops/deploy/deb/build $(DIST) $$arch '$(VERSION)' bin/nasd || exit; \
	done
	cd $(DIST) && sha256sum nasd* >SHA256SUMS

# Needs only Go.
test:
	$(GO) test -timeout 20m ./...

# The short form of the fault harness. Needs only Go.
FAULTS := $(GO) test -tags faults -count 1 -v ./integration/faults
test-faults:
	$(FAULTS) -run Schedules

# This tree against the release that integration/internal/release names. Needs git, and that commit. ARGS adds flags.
test-upgrade: $(APIDIFF)
	$(GO) test -tags upgrade -count 1 -timeout 20m -v ./integration/upgrade -apidiff $(CURDIR)/$(APIDIFF) $(ARGS)

# Needs root, and the packages that .ci/run lists.
test-clients:
	$(GO) test -tags clients -count 1 -timeout 20m -v ./integration/clients

# Takes about three hours. Needs 15 GB of disk, a C compiler, and what test-clients needs.
soak:
	$(FAULTS) -timeout 1h -run Broken
	$(FAULTS) -timeout 2h -run Schedules -clocks -schedules 200 -parallel 3
	$(FAULTS) -timeout 1h -run Schedules -race-nodes -seed 1000 -schedules 16 -parallel 1
	$(FAULTS) -timeout 1h -run Soak -clocks -seed 2000 -soak 30m
	$(GO) test -tags clients -count 1 -timeout 2h -v ./integration/clients -run 'Failover|Torture|BackupSoftware|KernelsLocks|UpgradeOf' -soak
	for seed in 2 3 4 5; do $(MAKE) test-upgrade ARGS="-run 'Forward|Crash' -seed $$seed" || exit; done
	$(GO) test -tags soak -count 1 -timeout 2h -v ./integration/soak
	$(GO) test -tags soak -count 1 -timeout 2h -v ./integration/soak -run HugeDirectory -files 10000000

# nasd beside its peers. Needs root, 40 GB of disk, and the packages that docs/internals/development.md lists. ARGS adds flags.
bench:
	$(GO) test -tags bench -count 1 -timeout 1h -v ./integration/bench $(ARGS)

# The figures of docs/reference/performance.md that need no peer.
bench-cluster:
	$(GO) test -run '^$$' -bench . -benchtime 1x -timeout 1h ./integration

# Runs each fuzz test for FUZZTIME. Those of a whole node would spend it all on minimizing.
FUZZTIME ?= 1m
fuzz:
	grep -r --exclude-dir bin --include '*_test.go' -o '^func Fuzz\w*' . | while IFS=': ' read -r file _ name; do \
		$(GO) test -run '^$$' -fuzz "^$$name$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 0 "$$(dirname $$file)" || exit; \
	done

# Rewrites the generated pages of docs/reference. `make test` fails while they are stale.
docs:
	$(GO) test -count 1 -run ReferenceIsCurrent ./nasd -update

lint: $(LINT)
	$(LINT) run

$(LINT):
	GOBIN=$(CURDIR)/bin $(GO) install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@$(LINT_VERSION)
	mv bin/golangci-lint $@

$(APIDIFF):
	GOBIN=$(CURDIR)/bin $(GO) install golang.org/x/exp/cmd/apidiff@$(APIDIFF_VERSION)
	mv bin/apidiff $@
