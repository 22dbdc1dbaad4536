package modelcheck_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/modelcheck"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/schemas"
)

// sample returns the sample model, with pairs of old and new text replaced.
func sample(t *testing.T, edits ...string) *model.Model {
	text, err := schemas.Files.ReadFile("sample.fga")
	require.NoError(t, err)
	file, err := modelfile.Parse([]byte(strings.NewReplacer(edits...).Replace(string(text))))
	require.NoError(t, err)
	return file.Model
}

func load(t *testing.T, preset string) *rules.Rules {
	r, err := rules.Load(preset)
	require.NoError(t, err)
	return r
}

func saying(findings []modelcheck.Finding, result string) (says []string) {
	for _, finding := range findings {
		if finding.Result == result {
			says = append(says, finding.Says)
		}
	}
	return says
}

func TestTheSampleModelPassesEveryCheck(t *testing.T) {
	var want []modelcheck.Finding
	for _, says := range []string{
		`the rules "caipe" fit`,
		"user as direct reader of knowledge_base gets can_read on data_source",
		"user as direct ingestor of knowledge_base gets can_ingest on data_source",
		"user as direct manager of knowledge_base gets can_manage on data_source",
		"user:* as direct reader of knowledge_base gets can_read on data_source",
		"user as direct ingestor of data_source does not get can_read on data_source",
		"no computed relation can be written",
	} {
		want = append(want, modelcheck.Finding{Model: "m", Result: modelcheck.Passed, Says: says})
	}
	assert.Equal(t, want, modelcheck.Check("m", sample(t), load(t, "caipe")))
}

func TestCheckNamesEachMistake(t *testing.T) {
	for _, c := range []struct{ right, wrong, want string }{
		{
			" or can_ingest from parent_kb", "",
			"does not get can_ingest on data_source, and should: check how can_ingest is defined",
		},
		{
			"or can_read from parent_kb", "or ingestor or can_read from parent_kb",
			"gets can_read on data_source, and should not: check how can_read is defined",
		},
		{
			"can_call: caller", "can_call: [user] or caller",
			"tool#can_call can be written directly",
		},
		{
			"ingestor: [user, service_account, team#member]", "ingestor: [user]",
			"do not fit the model (the model does not let team#member be ingestor",
		},
	} {
		findings := modelcheck.Check("m", sample(t, c.right, c.wrong), load(t, "caipe"))
		failures := saying(findings, modelcheck.Failed)
		require.Len(t, failures, 1, c.want)
		assert.Contains(t, failures[0], c.want)
	}
}

func TestCheckPointsToTheRulesThatAModelWasMadeFor(t *testing.T) {
	findings := modelcheck.Check("m", sample(t), load(t, "caipe-mirror"))
	assert.Empty(t, saying(findings, modelcheck.Failed))
	want := `the model has data_source#parent_kb, which the rules "caipe-mirror" do not use: ` +
		`the rules "caipe" were written for it`
	assert.Equal(t, []string{want}, saying(findings, modelcheck.Warning))

	misfit := modelcheck.Check("m", sample(t), load(t, "tenant-corpus"))[0]
	assert.Equal(t, modelcheck.Failed, misfit.Result)
	assert.Equal(t, 1, strings.Count(misfit.Says, "the model has no type corpus"))
	assert.Contains(t, misfit.Says, "set TUPLESYNC_RULES to caipe, which fits it")
}

func TestCompareNamesEachDifferenceOnce(t *testing.T) {
	same := modelcheck.Compare("a", sample(t), "b", sample(t, "owner or user", "user or owner"))
	assert.Equal(t, []modelcheck.Finding{
		{Model: "a and b", Result: modelcheck.Passed, Says: "they agree on every relation"},
	}, same)

	edited := sample(t, "type tool", "type gadget", "can_use: owner or user", "can_use: owner")
	assert.Equal(t, []string{
		`skill#can_use is "owner or user" in the first and "owner" in the second`,
		`type gadget is "absent" in the first and "defined" in the second`,
		`type tool is "defined" in the first and "absent" in the second`,
	}, saying(modelcheck.Compare("a", sample(t), "b", edited), modelcheck.Failed))
}

func TestLostWithMirrorCountsWhatALinkDoesNotPassOn(t *testing.T) {
	mirror, link := load(t, "caipe-mirror"), load(t, "caipe")
	leaving := []tuple.Key{
		{User: "user:a", Relation: "ingestor", Object: "data_source:x"},
		{User: "user:b", Relation: "ingestor", Object: "data_source:y"},
		{User: "user:a", Relation: "reader", Object: "data_source:x"},
	}
	assert.Empty(t, modelcheck.LostWithMirror(sample(t), mirror, link, leaving))

	m := sample(t, " or can_ingest from parent_kb", "")
	want := "ingestor of knowledge_base will no longer give can_ingest on data_source " +
		"(2 of the tuples)"
	assert.Equal(t, []string{want}, modelcheck.LostWithMirror(m, mirror, link, leaving))
	assert.Empty(t, modelcheck.LostWithMirror(m, mirror, mirror, leaving), "the mirror stays")
}

func TestTheRelationsThatOutlastASuspensionAreNamed(t *testing.T) {
	m := sample(t, "define can_read: can_use or reader",
		"define blocked: [user]\n    define can_read: (can_use or reader) but not blocked")
	passed := saying(modelcheck.Check("sample", m, load(t, "caipe")), modelcheck.Passed)
	assert.Contains(t, passed[len(passed)-1], "keeps the tuples of agent#blocked, which")
}
