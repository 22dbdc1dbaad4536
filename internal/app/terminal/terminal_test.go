package terminal

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/alecthomas/kong"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// failing is a program whose one command returns err.
type failing struct {
	Count int

	err error
}

func (f *failing) Run() error { return f.err }

func run(ctx context.Context, err error, args ...string) (code int, stdout, stderr string) {
	var out, notes strings.Builder
	code = Run(ctx, Console{Out: &out, Err: &notes}, args, &failing{err: err}, kong.Name("tool"))
	return code, out.String(), notes.String()
}

func TestAnErrorDecidesTheExitCodeAndTheMessage(t *testing.T) {
	bad := errors.New("bad")
	for name, c := range map[string]struct {
		err    error
		code   int
		stderr string
	}{
		"none":             {nil, 0, ""},
		"plain":            {bad, 1, "tool: bad\n"},
		"several lines":    {errors.Join(bad, bad), 1, "tool: bad\ntool: bad\n"},
		"usage":            {Usage(bad), 2, "tool: bad\n"},
		"usage of nil":     {Usage(nil), 0, ""},
		"wrapped usage":    {fmt.Errorf("flag: %w", Usage(bad)), 2, "tool: flag: bad\n"},
		"silent drift":     {&ExitError{Code: ExitDrift}, 3, ""},
		"cancelled within": {context.Canceled, 1, "tool: context canceled\n"},
	} {
		code, stdout, stderr := run(t.Context(), c.err)
		assert.Equal(t, c.code, code, name)
		assert.Empty(t, stdout, name)
		assert.Equal(t, c.stderr, stderr, name)
	}
}

func TestAnInterruptionAsksForAnotherRun(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	code, _, stderr := run(ctx, fmt.Errorf("read: %w", context.Canceled))
	assert.Equal(t, ExitFailed, code)
	assert.Equal(t, "tool: interrupted: run it again to finish\n", stderr)

	_, _, stderr = run(ctx, errors.New("bad"))
	assert.Equal(t, "tool: bad\n", stderr, "another failure keeps its message")
}

func TestHelpAndBadFlagsDoNotRunTheCommand(t *testing.T) {
	ran := errors.New("it ran")
	code, stdout, stderr := run(t.Context(), ran, "--help")
	assert.Equal(t, ExitDone, code)
	assert.Contains(t, stdout, "Usage: tool")
	assert.Empty(t, stderr)

	code, _, stderr = run(t.Context(), ran, "--count", "many")
	assert.Equal(t, ExitUsage, code)
	assert.Regexp(t, "^tool: --count.*: see `tool --help`\n$", stderr)
}

func TestALineCannotMoveTheCursor(t *testing.T) {
	var out strings.Builder
	Console{Out: &out}.Line("id %s", "a\x1b[2K\r\nb")
	assert.Regexp(t, `^id a[[:print:]]+b\n$`, out.String())
}

func TestJSONIsSortedAndSurvivesBrokenText(t *testing.T) {
	var out strings.Builder
	require.NoError(t, Console{Out: &out}.JSON(map[string]string{"b": "\xff", "a": "x"}))
	assert.Equal(t, "{\n  \"a\": \"x\",\n  \"b\": \"\ufffd\"\n}\n", out.String())
}

func TestALogThatIsNoTerminalIsJSONUnlessTextIsAskedFor(t *testing.T) {
	for format, want := range map[string]string{
		"auto": `^\{"level":"warn",.*"message":"shown"\}\n$`,
		"text": `^\S+ WRN shown\n$`,
	} {
		var out strings.Builder
		log := Logging{Level: "warn", Format: format}.Logger(&out)
		log.Info().Msg("hidden")
		log.Warn().Msg("shown")
		assert.Regexp(t, want, out.String())
	}
}

func TestProgressIsARareLineOffATerminal(t *testing.T) {
	var notes strings.Builder
	progress := Console{Err: &notes}.NewProgress()
	progress.Show("read %d", 1)
	progress.shown = time.Now().Add(-2 * newLineEvery)
	progress.Show("read %d", 2)
	progress.Show("read %d", 3)
	progress.Clear()
	assert.Equal(t, "read 2\n", notes.String())
}

func TestProgressRewritesItsLineOnATerminal(t *testing.T) {
	var notes strings.Builder
	progress := &Progress{console: Console{Err: &notes}, terminal: true}
	progress.Show("read %d", 1)
	progress.Clear()
	progress.Clear()
	assert.Equal(t, eraseLine+"read 1"+eraseLine, notes.String())
}

func TestALargerHeapGetsLessRoomToGrow(t *testing.T) {
	assert.Equal(t, maxGCPercent, gcPercent(0))
	assert.InDelta(t, 100, gcPercent(gcHeadroom), 1)
	assert.Equal(t, minGCPercent, gcPercent(8<<30))
}
