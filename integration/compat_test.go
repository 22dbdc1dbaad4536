package integration

import (
	"flag"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

var recordRelease = flag.String("record-release", "",
	"a release's source, into which its record is written: use `make record-release`")

const (
	programsRecord = "_release/programs.txt"
	programsHeader = "# Written by `make record-release`. Do not edit.\n" +
		"# Each line is a thing that the release had, and its traits. Later code may only add.\n"
)

// corrected has the traits that gave a wrong result, which is the one reason to take one away.
// The manual lists each under Releases. Empty it when you record a release.
var corrected = surface{
	// Any application's organization of that name gave its admins every scope.
	"flag tuplesync run --org-key":     {`default="caipe"`},
	"flag tuplesync-sandbox --org-key": {`default="caipe"`},
}

// surface is what operators rely on: commands, flags, variables, routes and metrics. Each name
// has its traits, which are single words, such as a flag's short form or a metric's type.
type surface map[string][]string

func parseSurface(text string) surface {
	parsed := surface{}
	for line := range strings.Lines(text) {
		if !strings.HasPrefix(line, "#") {
			name, traits, _ := strings.Cut(strings.TrimSpace(line), ":")
			parsed[name] = strings.Fields(traits)
		}
	}
	return parsed
}

func (s surface) String() string {
	var text strings.Builder
	for _, name := range slices.Sorted(maps.Keys(s)) {
		words := append([]string{name + ":"}, s[name]...)
		text.WriteString(strings.Join(words, " ") + "\n")
	}
	return text.String()
}

// lostIn says what of this surface a later one lacks.
func (s surface) lostIn(later surface) (losses []string) {
	for _, name := range slices.Sorted(maps.Keys(s)) {
		traits, exists := later[name]
		if !exists {
			losses = append(losses, name+" is gone")
			continue
		}
		for _, trait := range s[name] {
			if !slices.Contains(traits, trait) && !slices.Contains(corrected[name], trait) {
				losses = append(losses, name+" lost "+trait+", and has "+strings.Join(traits, " "))
			}
		}
	}
	return losses
}

func TestTheProgramsKeepWhatWasReleased(t *testing.T) {
	r := newRig(t)
	if source := *recordRelease; source != "" {
		record := programsHeader + buildRelease(t, source).describe(t, r).String()
		path := filepath.Join(source, "integration", programsRecord)
		require.NoError(t, os.WriteFile(path, []byte(record), 0o600))
		return
	}

	released := parseSurface(readText(programsRecord))
	require.NotEmpty(t, released)
	current := builtVersion{
		source:    "..",
		tuplesync: binary(t, buildTuplesync),
		sandbox:   binary(t, buildSandbox),
	}
	for _, loss := range released.lostIn(current.describe(t, r)) {
		t.Error("the last release promised otherwise:", loss)
	}
}

func buildRelease(t *testing.T, source string) builtVersion {
	dir := t.TempDir()
	_, err := servers.Go("build", "-C", source, "-buildvcs=false", "-o", dir, "./cmd/...")
	require.NoError(t, err)
	return builtVersion{
		source:    source,
		tuplesync: filepath.Join(dir, "tuplesync"),
		sandbox:   filepath.Join(dir, "tuplesync-sandbox"),
	}
}

func TestASurfaceMayOnlyGrow(t *testing.T) {
	released := parseSurface("flag a: switch -a\nflag b: value $B\nflag c: switch\n")
	later := parseSurface("flag a: switch -a $A\nflag b: value $OTHER\nflag d: switch\n")
	want := []string{"flag b lost $B, and has value $OTHER", "flag c is gone"}
	assert.Equal(t, want, released.lostIn(later))
}
