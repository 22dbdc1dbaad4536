package internal_test

import (
	"os"
	"regexp"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func readGoMod(t *testing.T, dir string) string {
	text, err := os.ReadFile("../" + dir + "/go.mod")
	require.NoError(t, err)
	return string(text)
}

// requirements returns the version of each module that a go.mod requires.
func requirements(t *testing.T, dir string) map[string]string {
	versions := map[string]string{}
	requirement := regexp.MustCompile(`(?m)^(?:\t|require )(\S+) (v\S+)`)
	for _, match := range requirement.FindAllStringSubmatch(readGoMod(t, dir), -1) {
		versions[match[1]] = match[2]
	}
	require.NotEmpty(t, versions)
	return versions
}

// With one version of everything, nothing is compiled twice, and the tests run the same NATS and
// OpenFGA as the sandbox embeds.
func TestTheModulesAgreeOnVersions(t *testing.T) {
	agreed := requirements(t, ".")
	for _, dir := range []string{"tools", "integration/extra"} {
		for path, version := range requirements(t, dir) {
			if other, shared := agreed[path]; shared && version != other {
				t.Errorf("%s/go.mod has %s %s, and another go.mod has %s: `go get` the later one "+
					"in each, and run `make tidy`", dir, path, version, other)
			}
			agreed[path] = version
		}
	}
}

// A program that imports client inherits the root go.mod, and `go install` refuses a replace.
func TestTheRootModuleStaysLean(t *testing.T) {
	assert.NotRegexp(t, `(?m)^(replace|tool|toolchain)\b`, readGoMod(t, "."))
	for path := range requirements(t, ".") {
		assert.NotRegexp(t, `FerretDB|chromedp|k8s\.io|prometheus-operator`, path,
			"it belongs in tools or integration/extra")
	}
}
