# Release binaries are static, and one setting for all keeps one build cache.
export CGO_ENABLED := 0

TOOLS := $(CURDIR)/.tools
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
SEED ?= $(shell date +%s)
# With EVENTS, a chaos run sends that many at full speed, on Postgres.
EVENTS ?= 0
ROUNDS ?= $(if $(filter 0,$(EVENTS)),5,2)
# The last release. After you change it, run `make record-release`.
RELEASE := 0d8975d
# The tests that run the last release skip where git lacks its commit, as in a shallow clone.
RELEASED := $(shell git cat-file -e $(RELEASE)^{commit} 2>/dev/null && echo $(TOOLS)/tuplesync-$(RELEASE))
# The oldest line of NATS that is supported.
OLD_NATS := $(TOOLS)/nats-server
MODULES := . integration/extra tools
PACKAGES := ./...
# The tools never need a debugger, and link faster without its tables.
INSTALL := GOBIN=$(TOOLS) go install -ldflags '-s -w'

.PHONY: build run bff-demo test-short test test-all test-old-nats test-containers chaos lint \
	apidiff record-release tidy bench dist

build:
	go build -o bin/ ./cmd/...

run: build
	bin/tuplesync-sandbox --play examples/tour.yaml --ask "user:bob can_read data_source:runbooks"

bff-demo: build
	node examples/bff/demo.mjs

# It starts no server and builds no program.
test-short:
	go test -short $(TESTFLAGS) ./...

# It needs only Go. A test that needs Postgres, MariaDB, Node, Chromium or Helm skips without it.
# Go's test cache sees no change to files outside a module, such as the chart, hence -count 1.
test:
	go test -timeout 25m $(TESTFLAGS) $(PACKAGES)
	go test -C integration/extra -count 1 $(TESTFLAGS) ./...

# The race detector, Helm, older servers, the last release and the tests that wait for minutes.
# The sandbox and the packages with no tests stay out of the race build, or the sandbox's two servers
# would be compiled a second time. Its own tests start no goroutine. Nor do the long property tests,
# which the detector would only slow. A team of 100,000 runs without it too, and a smaller one with it.
test-all: SERIAL := internal/app/sandbox internal/core/projection internal/testkit/machine
test-all: TESTED = $(filter-out $(addprefix %/,$(SERIAL)), \
	$(shell go list -f '{{if or .TestGoFiles .XTestGoFiles}}{{.ImportPath}}{{end}}' ./...))
test-all: $(TOOLS)/helm $(TOOLS)/openfga $(OLD_NATS) $(RELEASED)
	go test $(TESTFLAGS) $(addprefix ./,$(SERIAL))
	TUPLESYNC_TEST_LARGE=1 go test $(TESTFLAGS) -run TestALargeTeam/100,000 ./integration
	PATH="$(TOOLS):$$PATH" TUPLESYNC_TEST_OLD_OPENFGA=$(TOOLS)/openfga TUPLESYNC_TEST_SLOW=1 \
		TUPLESYNC_TEST_OLD_NATS=$(OLD_NATS) TUPLESYNC_TEST_RELEASE=$(RELEASED) \
		$(MAKE) test CGO_ENABLED=1 TESTFLAGS="-race $(TESTFLAGS)" PACKAGES="$(TESTED)"

test-old-nats: $(OLD_NATS)
	TUPLESYNC_TEST_NATS=$(OLD_NATS) go test -timeout 25m $(TESTFLAGS) ./integration

test-containers:
	go test -tags containers -timeout 20m -count 1 -v $(TESTFLAGS) ./integration/containers

chaos:
	go test -tags containers -timeout 0 -count 1 -v -run TestChaos ./integration/containers \
		-args -chaos.seed $(SEED) -chaos.rounds $(ROUNDS) -chaos.events $(EVENTS)

lint: $(TOOLS)/golangci-lint apidiff
	for module in $(MODULES); do \
		(cd $$module && go vet -tags containers ./... && $(TOOLS)/golangci-lint run) || exit; \
	done
	tsc --project client/node

apidiff:
	scripts/apidiff.sh

record-release:
	scripts/record-release.sh $(RELEASE)

# The root comes first, since integration/extra requires it.
tidy:
	for module in $(MODULES) tools/opa; do go mod tidy -C $$module || exit; done

bench:
	go run ./integration/bench $(BENCHFLAGS)

dist:
	scripts/dist.sh "$(VERSION)" $(PLATFORMS)

# These tools keep their own versions of each library, so tools/go.mod does not pin them.
$(TOOLS)/golangci-lint:
	$(INSTALL) github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0

$(TOOLS)/helm:
	$(INSTALL) helm.sh/helm/v4/cmd/helm@v4.3.2

$(TOOLS)/openfga:
	$(INSTALL) github.com/openfga/openfga/cmd/openfga@v1.15.1

$(OLD_NATS):
	$(INSTALL) github.com/nats-io/nats-server/v2@v2.10.29

$(TOOLS)/tuplesync-$(RELEASE):
	mkdir -p $@.src
	git archive $(RELEASE) | tar -x -C $@.src
	go build -C $@.src -buildvcs=false -o $@ ./cmd/tuplesync
	rm -r $@.src
