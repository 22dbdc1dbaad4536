# Release binaries are static, and one setting for all keeps one build cache.
export CGO_ENABLED := 0

TOOLS := $(CURDIR)/.tools
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null || echo dev)
PLATFORMS ?= linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
SEED ?= $(shell date +%s)
# With EVENTS, a chaos run sends that many at full speed, on Postgres.
EVENTS ?= 0
ROUNDS ?= $(if $(filter 0,$(EVENTS)),5,2)
# The tests that need the last release skip where git lacks its commit, as in a shallow clone.
RELEASE := 0d8975d
RELEASED := $(shell git cat-file -e $(RELEASE)^{commit} 2>/dev/null && echo $(TOOLS)/tuplesync-$(RELEASE))

.PHONY: build run bff-demo test test-all test-containers chaos lint bench dist

build:
	go build -o bin/ ./cmd/...

run: build
	bin/tuplesync-sandbox --play examples/tour.yaml --ask "user:bob can_read data_source:runbooks"

bff-demo: build
	node examples/bff/demo.mjs

# It needs only Go. A test that needs Postgres, Node, Chromium or Helm skips without it.
test:
	go test -timeout 25m $(TESTFLAGS) ./...

# The race detector, Helm, OpenFGA v1.15.1, the last release and the tests that wait for minutes.
test-all: $(TOOLS)/helm $(TOOLS)/openfga $(RELEASED)
	PATH="$(TOOLS):$$PATH" TUPLESYNC_TEST_OLD_OPENFGA=$(TOOLS)/openfga TUPLESYNC_TEST_SLOW=1 \
		TUPLESYNC_TEST_RELEASE=$(RELEASED) \
		$(MAKE) test CGO_ENABLED=1 TESTFLAGS=-race

test-containers:
	go test -tags containers -timeout 20m -count 1 -v ./integration/containers

chaos:
	go test -tags containers -timeout 0 -count 1 -v -run TestChaos ./integration/containers \
		-args -chaos.seed $(SEED) -chaos.rounds $(ROUNDS) -chaos.events $(EVENTS)

lint: $(TOOLS)/golangci-lint
	go vet ./...
	$(TOOLS)/golangci-lint run
	tsc --project client/node

bench:
	go run ./integration/bench $(BENCHFLAGS)

dist:
	scripts/dist.sh "$(VERSION)" $(PLATFORMS)

# Tools are pinned here, outside go.mod.
$(TOOLS)/golangci-lint:
	GOBIN=$(TOOLS) go install github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.15.0

$(TOOLS)/helm:
	GOBIN=$(TOOLS) go install helm.sh/helm/v4/cmd/helm@v4.3.2

$(TOOLS)/openfga:
	GOBIN=$(TOOLS) go install github.com/openfga/openfga/cmd/openfga@v1.15.1

$(TOOLS)/tuplesync-$(RELEASE):
	mkdir -p $@.src
	git archive $(RELEASE) | tar -x -C $@.src
	go build -C $@.src -buildvcs=false -o $@ ./cmd/tuplesync
	rm -r $@.src
