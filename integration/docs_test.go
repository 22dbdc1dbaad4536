package integration

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/testkit/servers"
)

var (
	codeBlock      = regexp.MustCompile("(?s)```(\\w+)\n(.*?)```")
	localLink      = regexp.MustCompile(`\]\(([^):#]+)[)#]`)
	variableInHelp = regexp.MustCompile(`\(\$([A-Z_]+)`)
)

// guideSnippets returns the code of the integration guide, joined by language.
func guideSnippets(t *testing.T) map[string]string {
	needs(t, "python3", "curl", "bash")
	snippets := map[string]string{}
	for _, block := range codeBlock.FindAllStringSubmatch(readText("../docs/integration.md"), -1) {
		language, code := block[1], block[2]
		snippets[language] += code
	}
	require.Len(t, snippets, 5, "bash, console, js, python and sh")
	return snippets
}

// commandEnv lets a shell run tuplesync against a rig.
func commandEnv(t *testing.T, r *rig.Rig) []string {
	dir := filepath.Dir(binary(t, buildTuplesync))
	path := dir + string(os.PathListSeparator) + os.Getenv("PATH")
	return []string{"PATH=" + path, "NATS_URL=" + r.NATS, "TUPLESYNC_NAMESPACE=" + r.Namespace}
}

func TestTheIntegrationGuidesSnippetsRun(t *testing.T) {
	r := newRig(t)
	dir, snippets := installNodeClient(t), guideSnippets(t)
	url := "TUPLESYNC_URL=" + startAPI(t, r).URL

	bff := []string{url, "TUPLESYNC_PUBLISH_TOKEN=ui", "TUPLESYNC_READ_TOKEN=reader"}
	out := runIn(t, dir, bff, "node", "--input-type=module", "--eval", snippets["js"])
	assert.Equal(t, "runbooks\n", out)

	ingestor := []string{url, "TUPLESYNC_PUBLISH_TOKEN=ingestor"}
	runIn(t, dir, ingestor, "python3", "-c", snippets["python"])
	assert.Contains(t, runIn(t, dir, ingestor, "sh", "-c", snippets["sh"]), `"outcome":"applied"`)
	assert.Contains(t, runIn(t, dir, commandEnv(t, r), "bash", "-c", snippets["bash"]), "1 applied")

	assert.Subset(t, r.Tuples(), []string{
		link("runbooks"),
		link("slack-channel-C042"),
		link("wiki"),
		"team:support#member reader knowledge_base:runbooks",
	})
}

func TestTheIntegrationGuidesSnippetsFailWhenTheModelRejectsTheirEvent(t *testing.T) {
	r := newRig(t)
	dir, snippets := installNodeClient(t), guideSnippets(t)
	env := append(commandEnv(t, r),
		"TUPLESYNC_URL="+startAPI(t, r).URL,
		"TUPLESYNC_PUBLISH_TOKEN=ui",
		"TUPLESYNC_READ_TOKEN=reader",
	)
	// The model lets no skill read a datasource.
	forbid := strings.NewReplacer(
		`"team:support"`, `"skill:s"`,
		`{"datasource_id"`, `{"shared_with": ["skill:s"], "datasource_id"`,
	)
	interpreters := map[string][]string{
		"js":     {"node", "--input-type=module", "--eval"},
		"python": {"python3", "-c"},
		"sh":     {"sh", "-c"},
		"bash":   {"bash", "-c"},
	}

	for language, interpreter := range interpreters {
		snippet := forbid.Replace(snippets[language])
		command := servers.Command(interpreter[0], append(interpreter[1:], snippet)...)
		command.Dir = dir
		command.Env = append(os.Environ(), env...)
		out, err := command.CombinedOutput()
		assert.Error(t, err, language)
		assert.Regexp(t, "rejected: .*skill:s", string(out), language)
	}
	assert.Len(t, r.DeadLetters(), 4, "each was stored, so only the model refused it")
}

func TestDocsNameEverySettingAndLinkToWhatExists(t *testing.T) {
	r := newRig(t)
	settings := variableInHelp.FindAllStringSubmatch(r.Exits(0, "run --help").Out, -1)
	require.NotEmpty(t, settings)
	reference := readText("../docs/configuration.md")
	for _, setting := range settings {
		name := strings.TrimSuffix(setting[1], "_FILE")
		assert.True(t, strings.Contains(reference, "`"+name), setting[1])
	}

	pages := append(must(filepath.Glob("../docs/*.md")), "../README.md", "../CONTRIBUTING.md")
	for _, page := range pages {
		for _, link := range localLink.FindAllStringSubmatch(readText(page), -1) {
			_, err := os.Stat(filepath.Join(filepath.Dir(page), link[1]))
			assert.NoError(t, err, page)
		}
	}
}
