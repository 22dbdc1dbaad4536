package integration

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

var (
	// tutorialBlock has the file that a block goes in, if it names one, its language and its text.
	tutorialBlock = regexp.MustCompile("(?s)(?:`([\\w.]+)`:\n\n)?```(\\w+)\n(.*?)```")
	// promptAndOutput has a command, which a backslash continues, and the lines up to the next.
	promptAndOutput = regexp.MustCompile(`(?m)^\$ ((?:.*\\\n)*.*)\n((?:(?:[^$\n].*)?\n)*)`)
)

// tutorialShell is a reader's directory and terminals, with free ports in place of the usual ones.
type tutorialShell struct {
	t           *testing.T
	dir, worker string
	env         []string
}

func newTutorialShell(t *testing.T) tutorialShell {
	needs(t, "bash", "curl")
	path := []string{
		filepath.Dir(binary(t, buildTuplesync)),
		filepath.Dir(binary(t, buildSandbox)),
		os.Getenv("PATH"),
	}
	worker, nats, openFGA := servers.FreeAddress(), servers.FreeAddress(), servers.FreeAddress()
	return tutorialShell{t: t, dir: t.TempDir(), worker: worker, env: []string{
		"PATH=" + strings.Join(path, string(os.PathListSeparator)),
		"TMPDIR=" + t.TempDir(),
		"TUPLESYNC_LISTEN=" + worker,
		"TUPLESYNC_SANDBOX_NATS_LISTEN=" + nats,
		"TUPLESYNC_SANDBOX_OPENFGA_LISTEN=" + openFGA,
		"NATS_URL=nats://" + nats,
		"OPENFGA_HTTP=http://" + openFGA,
	}}
}

func (s tutorialShell) command(line string) *exec.Cmd {
	command := servers.Command("bash", "-c", strings.ReplaceAll(line, "127.0.0.1:8484", s.worker))
	command.Dir = s.dir
	command.Env = s.env
	return command
}

func (s tutorialShell) appendTo(name, text string) {
	path := filepath.Join(s.dir, name)
	before, _ := os.ReadFile(path) // It may not exist yet.
	require.NoError(s.t, os.WriteFile(path, append(before, text...), 0o600))
}

func (s tutorialShell) startSandbox(line string) {
	p := &servers.Process{}
	// Given a server's URL, the sandbox would not embed it.
	line = "exec env -u NATS_URL -u OPENFGA_HTTP " + line
	p.Command = func() *exec.Cmd { return s.command(line) }
	p.Ready = func() bool { return strings.Contains(p.Log.String(), "The sandbox is ready") }
	require.NoError(s.t, p.Start())
	s.t.Cleanup(p.Kill)
}

// runs holds a command's whole output to what is shown, where … stands for anything.
func (s tutorialShell) runs(line, shown string) {
	out, err := s.command(line).CombinedOutput()
	require.NoError(s.t, err, "%s\n%s", line, out)
	pattern := strings.ReplaceAll(regexp.QuoteMeta(strings.TrimSpace(shown)), "…", ".*")
	assert.Regexp(s.t, "(?s)^"+pattern+"$", strings.TrimSpace(string(out)), line)
}

func TestTheTutorialWorksAsItIsWritten(t *testing.T) {
	t.Parallel()
	shell := newTutorialShell(t)
	page := readText("../docs/tutorial.md")
	// What comes before the first step sets up what newTutorialShell has.
	_, steps, _ := strings.Cut(page, "\n## 1.")
	ran := 0
	for _, block := range tutorialBlock.FindAllStringSubmatch(steps, -1) {
		switch file, language, text := block[1], block[2], block[3]; language {
		case "console":
			for _, step := range promptAndOutput.FindAllStringSubmatch(text, -1) {
				shell.runs(step[1], step[2])
				ran++
			}
		case "sh":
			shell.startSandbox(text)
		default:
			require.NotEmpty(t, file, "no file is named for:\n%s", text)
			shell.appendTo(file, text)
		}
	}
	assert.NotZero(t, ran)
	assert.Equal(t, strings.Count(page, "\n$ "), ran)
}

func TestTheDocumentsExampleGivesItsTuples(t *testing.T) {
	t.Parallel()
	shell := newTutorialShell(t)
	shell.dir = "../examples/mappings"
	shell.runs("tuplesync-sandbox --model documents.fga --mapping documents.yaml --input docs "+
		"--once documents.jsonl | LC_ALL=C sort", `
folder:plans parent document:budget
folder:plans parent folder:drafts
group:sales#member viewer document:budget
user:anne owner folder:plans
user:bob owner document:budget
user:bob owner folder:drafts
user:carl member group:sales`)
}
