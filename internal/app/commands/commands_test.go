package commands

import (
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/terminal"
	"github.com/tuplesync/tuplesync/internal/core/rules"
)

// run is for command lines that end before they reach a server.
func run(t *testing.T, args ...string) (code int, stdout, stderr string) {
	var out, notes strings.Builder
	console := terminal.Console{In: strings.NewReader(""), Out: &out, Err: &notes}
	code = Main(t.Context(), console, args)
	return code, out.String(), notes.String()
}

func TestNoCommandIsWrongUsageAndShowsTheHelp(t *testing.T) {
	code, stdout, stderr := run(t)
	assert.Equal(t, terminal.ExitUsage, code)
	assert.Empty(t, stdout)
	assert.Contains(t, stderr, "Usage: tuplesync <command>")
}

func TestWrongUsageIsRefusedBeforeAServerIsNeeded(t *testing.T) {
	// With no usable URL, a check that came too late could still reach nothing.
	t.Setenv("NATS_URL", "nats://%")
	t.Setenv("OPENFGA_HTTP", "%")
	for line, says := range map[string]string{
		"dlq drop":                           "give ids or --all, and not both",
		"dlq redrive --all 7":                "give ids or --all, and not both",
		"publish --time yesterday":           "is not a time with a zone",
		"repair --rules no-such-rules":       "no-such-rules",
		"replay --stream-replicas 0":         "TUPLESYNC_STREAM_REPLICAS",
		"backfill links --stream-replicas 0": "TUPLESYNC_STREAM_REPLICAS",
		"completion csh":                     "must be one of",
	} {
		code, stdout, stderr := run(t, strings.Fields(line)...)
		assert.Equal(t, terminal.ExitUsage, code, line)
		assert.Empty(t, stdout, line)
		assert.Contains(t, stderr, says, line)
	}
}

func TestAPrintedPresetIsValidRules(t *testing.T) {
	_, names, _ := run(t, "rules")
	require.Contains(t, strings.Fields(names), rules.Default)
	code, text, _ := run(t, "rules", rules.Default)
	assert.Equal(t, terminal.ExitDone, code)
	printed, err := rules.Parse(text)
	require.NoError(t, err)
	assert.Equal(t, rules.Default, printed.Name)
}

func TestModelFilesAreCheckedWithNoServer(t *testing.T) {
	code, stdout, stderr := run(t, "model", "check", "--rules=caipe", "--output=json", "sample")
	assert.Equal(t, terminal.ExitDone, code, stderr)
	assert.Contains(t, stdout, `"ok": true`)
}

func TestRulesFromTheVariableAreToldFromTypedOnes(t *testing.T) {
	choose := func(args ...string) rulesChoice {
		var flags struct {
			Rules string `env:"TUPLESYNC_RULES"`
		}
		parsed, err := kong.Must(&flags).Parse(args)
		require.NoError(t, err)
		choice, err := chooseRules(flags.Rules, parsed)
		require.NoError(t, err)
		return choice
	}
	t.Setenv("TUPLESYNC_RULES", "")
	assert.Zero(t, choose())

	t.Setenv("TUPLESYNC_RULES", rules.Default)
	assert.NotNil(t, choose().named)
	assert.False(t, choose().byFlag)
	assert.True(t, choose("--rules", rules.Default).byFlag)
}

func TestTheTimeOfAnExportIsInThePastAndHasAZone(t *testing.T) {
	want := time.Date(2020, 3, 1, 10, 0, 0, 0, time.UTC)
	for _, text := range []string{
		"2020-03-01T10:00:00Z", "2020-03-01 10:00:00z", "2020-03-01t12:00:00+02:00",
	} {
		at, err := parsePastTime(text)
		require.NoError(t, err, text)
		assert.Equal(t, want, at.UTC(), text)
	}
	for text, says := range map[string]string{
		"2020-03-01T10:00:00":  "not a time with a zone",
		"9999-01-01T00:00:00Z": "in the future",
		"1970-01-01T00:00:00Z": "too early",
	} {
		_, err := parsePastTime(text)
		assert.ErrorContains(t, err, says)
	}
}

func TestAdminEmailsMayBeSeparatedInSeveralWays(t *testing.T) {
	assert.Equal(t, []string{"a@x", "b@x", "c@x", "d@x"}, splitEmails(" a@x, b@x;c@x\nd@x,"))
	assert.Empty(t, splitEmails(" , "))
}
