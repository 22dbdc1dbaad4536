package integration

import (
	"io/fs"
	"net/http"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/prometheus/common/expfmt"
	prommodel "github.com/prometheus/common/model"
	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

// builtVersion is one version's source directory and programs. It is described from outside, so
// that the same code describes any version, however its packages are laid out.
type builtVersion struct {
	source             string
	tuplesync, sandbox string
}

func (v builtVersion) describe(t *testing.T, r *rig.Rig) surface {
	found := surface{}
	found.addCommand(t, v.tuplesync)
	found.addCommand(t, v.sandbox)
	found.addVariables(t, filepath.Join(v.source, "internal"))

	env := []string{"TUPLESYNC_READ_TOKEN=read", "TUPLESYNC_PUBLISH_TOKEN=publish"}
	worker, err := servers.Worker(v.tuplesync, env, append([]string{"run"}, r.Flags()...)...)
	require.NoError(t, err)
	defer worker.Kill()
	r.Apply(rig.Grant(anne)) // A publisher's clock has no series before its first event.
	found.addRoutes(t, worker.URL, filepath.Join(v.source, "schemas", "openapi.yaml"))
	found.addMetrics(t, worker.URL)
	return found
}

var (
	// helpFlag matches a flag's short form, name, value and description, which may be wrapped.
	helpFlag     = regexp.MustCompile(`(?m)^  (?:(-\w), |    )?(--[\w-]+)(=\S+)?(.*(?:\n {7}.*)*)`)
	helpVariable = regexp.MustCompile(`\$[A-Z][A-Z0-9_]*`)
	// helpPlaceholder matches what stands for the value of a flag that shows no default.
	helpPlaceholder = regexp.MustCompile(`^=[A-Z]`)
	// helpCommand matches the words of one subcommand.
	helpCommand = regexp.MustCompile(`(?m)^  ([a-z][\w-]*(?: [a-z][\w-]*)*)`)
)

// addCommand adds what --help shows of a command, and of each command under it.
func (s surface) addCommand(t *testing.T, program string, words ...string) {
	help := runIn(t, ".", nil, program, append(words, "--help")...)
	command := strings.Join(append([]string{filepath.Base(program)}, words...), " ")
	s["command "+command] = nil

	for _, match := range helpFlag.FindAllStringSubmatch(help, -1) {
		short, name, value, description := match[1], match[2], match[3], match[4]
		variables := helpVariable.FindAllString(description, -1)
		s["flag "+command+" "+name] = slices.Concat(strings.Fields(short), variables, takes(value))
	}

	_, subcommands, _ := strings.Cut(help, "\nCommands:\n")
	for _, match := range helpCommand.FindAllStringSubmatch(subcommands, -1) {
		s.addCommand(t, program, strings.Fields(match[1])...)
	}
}

// takes returns a flag's traits from what --help shows after its name.
func takes(value string) []string {
	switch {
	case value == "":
		return []string{"switch"}
	case helpPlaceholder.MatchString(value):
		return []string{"value"}
	default:
		return []string{"value", "default" + value}
	}
}

// addVariables adds the variables that belong to no flag, which only the source shows.
func (s surface) addVariables(t *testing.T, dir string) {
	read := regexp.MustCompile(`os\.(?:Getenv|LookupEnv)\("(\w+)"\)`)
	visit := func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.Name() == "testkit":
			return filepath.SkipDir
		case !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go"):
			return nil
		}
		for _, match := range read.FindAllStringSubmatch(readText(path), -1) {
			s["variable "+match[1]] = nil
		}
		return nil
	}
	require.NoError(t, filepath.WalkDir(dir, visit))
}

// addRoutes adds each route of an OpenAPI document that the worker really serves.
func (s surface) addRoutes(t *testing.T, workerURL, documentPath string) {
	var document struct{ Paths map[string]map[string]any }
	require.NoError(t, yaml.Unmarshal([]byte(readText(documentPath)), &document))
	for path, operations := range document.Paths {
		for method := range operations {
			method = strings.ToUpper(method)
			if traits, served := probeRoute(method, workerURL+path); served {
				s["route "+method+" "+path] = traits
			}
		}
	}
}

// probeRoute finds the token that opens a route, and its parameters. It sends a parameter that no
// route takes, so that a route with a token does nothing but refuse, and list those that it takes.
func probeRoute(method, url string) (traits []string, served bool) {
	for _, token := range []string{"none", "read", "publish"} {
		status, text, _ := rig.Do(method, url+"?unknown=1", "", "Authorization", "Bearer "+token)
		switch status {
		case http.StatusUnauthorized:
			continue
		case http.StatusOK:
			return []string{"token=" + token}, true
		case http.StatusBadRequest:
			return append([]string{"token=" + token}, listedParameters(text)...), true
		}
	}
	return nil, false
}

func listedParameters(problem string) (parameters []string) {
	_, list, _ := strings.Cut(problem, "this route takes")
	for _, match := range regexp.MustCompile(`\\"(\w+)\\"`).FindAllStringSubmatch(list, -1) {
		parameters = append(parameters, "?"+match[1])
	}
	return parameters
}

// addMetrics adds each metric's type and labels. The labels are one trait, since one more label
// changes every series. The metrics of Go and of the process are the library's, so not promised.
func (s surface) addMetrics(t *testing.T, workerURL string) {
	_, text, _ := rig.Do(http.MethodGet, workerURL+"/metrics", "")
	parser := expfmt.NewTextParser(prommodel.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(text))
	require.NoError(t, err)
	for name, family := range families {
		if strings.HasPrefix(name, "go_") || strings.HasPrefix(name, "process_") {
			continue
		}
		var labels []string
		for _, label := range family.GetMetric()[0].GetLabel() {
			labels = append(labels, label.GetName())
		}
		kind := strings.ToLower(family.GetType().String())
		s["metric "+name] = []string{kind, "{" + strings.Join(labels, ",") + "}"}
	}
}
