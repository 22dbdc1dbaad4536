package integration

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheIntegrationGuidesSnippetsRun(t *testing.T) {
	r := newRig(t)
	needs(t, "python3", "curl")
	dir, snippets := installNodeClient(t), map[string]string{}
	for _, block := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)```").FindAllStringSubmatch(readText("../docs/integration.md"), -1) {
		snippets[block[1]] += block[2]
	}
	require.Len(t, snippets, 4, "console, js, python and sh")
	url := "TUPLESYNC_URL=" + startAPI(t, r).URL

	bff := []string{url, "TUPLESYNC_PUBLISH_TOKEN=ui", "TUPLESYNC_READ_TOKEN=reader"}
	assert.Equal(t, "runbooks\n", runIn(t, dir, bff, "node", "--input-type=module", "--eval", snippets["js"]))
	ingestor := []string{url, "TUPLESYNC_PUBLISH_TOKEN=ingestor"}
	runIn(t, dir, ingestor, "python3", "-c", snippets["python"])
	assert.Contains(t, runIn(t, dir, ingestor, "sh", "-c", snippets["sh"]), `"outcome":"applied"`)
	assert.Subset(t, r.Tuples(), []string{link("runbooks"), link("slack-channel-C042"), link("wiki"), "team:support#member reader knowledge_base:runbooks"})
}

func TestDocsNameEverySettingAndLinkToWhatExists(t *testing.T) {
	r := newRig(t)
	settings := regexp.MustCompile(`\(\$([A-Z_]+)`).FindAllStringSubmatch(r.Exits(0, "run --help").Out, -1)
	require.NotEmpty(t, settings)
	for _, setting := range settings {
		assert.True(t, strings.Contains(readText("../docs/configuration.md"), "`"+strings.TrimSuffix(setting[1], "_FILE")), setting[1])
	}
	for _, page := range append(must(filepath.Glob("../docs/*.md")), "../README.md", "../CONTRIBUTING.md") {
		for _, link := range regexp.MustCompile(`\]\(([^):#]+)[)#]`).FindAllStringSubmatch(readText(page), -1) {
			_, err := os.Stat(filepath.Join(filepath.Dir(page), link[1]))
			assert.NoError(t, err, page)
		}
	}
}
