package explain

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/testkit/scene"
)

var annes = tuple.Key{User: "user:anne", Relation: "user", Object: "agent:a"}

func TestTheSummarySaysHowStoreAndLedgerStand(t *testing.T) {
	empty := scene.After(t)
	granted := scene.After(t, scene.Grant(annes, events.ActionGrant))
	revoked := scene.After(t, scene.Grant(annes, events.ActionRevoke))
	stored, conditional := &tuple.Stored{Key: annes}, &tuple.Stored{Key: annes, Condition: "c"}
	for want, c := range map[string]struct {
		view   projection.View
		stored *tuple.Stored
	}{
		"It exists: the events call for it, and the store agrees.":          {granted, stored},
		"It does not exist: no fact backs it, and the store agrees.":        {revoked, nil},
		"It does not exist: no event speaks of it, and the store lacks it.": {empty, nil},
		"Missing: the events call for it, and the store lacks it.":          {granted, nil},
		"Lingering: the events ended it, and the store still has it.":       {revoked, stored},
		"Foreign: the store has it, and no event speaks of it.":             {empty, stored},
		"Missing: the store has it with another condition than the events call for.": {
			granted, conditional,
		},
	} {
		assert.Equal(t, want, record(c.view, annes, c.stored).Summary)
	}
}

func TestADeletionIsNamedAsTheReason(t *testing.T) {
	deletion := events.ResourceDeleted{Resource: "agent:a"}

	ended := scene.After(t, scene.Grant(annes, events.ActionGrant), deletion)
	facts := record(ended, annes, nil).Facts
	require.Len(t, facts, 1)
	assert.Equal(t, projection.Ended, facts[0].Standing)
	assert.Equal(t, "user on agent:a was granted to user:anne", facts[0].Says)
	require.NotNil(t, facts[0].By)
	assert.Equal(t, "agent:a was deleted", facts[0].By.Says)

	foreign := &tuple.Stored{Key: annes, At: time.Unix(0, 0)}
	facts = record(scene.After(t, deletion), annes, foreign).Facts
	require.Len(t, facts, 1)
	assert.Equal(t, projection.Against, facts[0].Standing)
	assert.Equal(t, "agent:a was deleted", facts[0].Says)
}

func TestEachKindOfFactInWords(t *testing.T) {
	of := func(kind fact.Kind, subject string, level fact.Level) fact.Fact {
		key := fact.Key{Kind: kind, Object: "o", Relation: "r", Subject: subject}
		return fact.Fact{Key: key, Level: level}
	}
	doubtful := of(fact.Role, "s", fact.Removed)
	doubtful.Doubtful = true
	for want, f := range map[string]fact.Fact{
		"r on o was revoked from s":              of(fact.Grant, "s", fact.Removed),
		"r on o was granted to s":                of(fact.Adopted, "s", fact.Granted),
		"s has the role admin in o":              of(fact.Role, "s", fact.Admin),
		"s became the r of o":                    of(fact.Holder, "s", fact.Granted),
		"the r of o was cleared":                 of(fact.Holder, "", fact.Granted),
		"a complete list for r on o left it out": of(fact.List, "", fact.Granted),
		"a grant named o":                        of(fact.Named, "", fact.Granted),

		"s has the role none in o (rejected as a likely typo)": doubtful,
	} {
		assert.Equal(t, want, Describe(f).Says)
	}
}

func TestAQuestionMayUseTheWordsOfAGrant(t *testing.T) {
	v, live := scene.After(t), scene.Model(t)
	resolved := func(user, relation, object string) string {
		question := tuple.Key{User: user, Relation: relation, Object: object}
		return resolve(v.Rules, live, question).String()
	}
	assert.Equal(t, "team:t#member user agent:a", resolved("team:t", "use", "agent:a"))
	assert.Equal(t, "team:t#admin manager agent:a", resolved("team:t", "admin", "agent:a"))
	assert.Equal(t, "user:* user agent:a", resolved("PUBLIC", "user", "agent:a"))
	assert.Equal(t, "user:anne admin team:t", resolved("user:anne", "admin", "team:t"))
}

func TestAFilterIsNotAQuestion(t *testing.T) {
	require.NoError(t, CheckQuestion(annes))
	require.NoError(t, CheckQuestion(tuple.Key{User: "public", Relation: "r", Object: "agent:a"}))
	for _, key := range []tuple.Key{
		{User: "user:anne", Relation: "user", Object: "agent:"},
		{User: "user:anne", Object: "agent:a"},
		{User: "anne", Relation: "user", Object: "agent:a"},
		{User: "user:an ne", Relation: "user", Object: "agent:a"},
		{User: "user:" + strings.Repeat("a", 600), Relation: "user", Object: "agent:a"},
	} {
		assert.ErrorContains(t, CheckQuestion(key), "is not a tuple", key)
	}
}

func TestADiscreetImpactOnlyCountsWhatIsNotNamed(t *testing.T) {
	other := tuple.Key{User: "user:bob"}
	impact := Impact{Add: []tuple.Key{other, annes}, Remove: []tuple.Key{other, other}}
	impact.keepOnly(map[tuple.Key]bool{annes: true})
	assert.Equal(t, []tuple.Key{annes}, impact.Add)
	assert.Empty(t, impact.Remove)
	assert.Equal(t, Unnamed{Add: 1, Remove: 2}, impact.Unnamed)
}
