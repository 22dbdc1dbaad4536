package model_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

const docs = `
type user
type group
  relations
    define member: [user, group#member]
type folder
  relations
    define viewer: [user, user:*, group#member]
type doc
  relations
    define folder: [folder]
    define owner: [user]
    define cleared: [user]
    define banned: [user]
    define guest: [user with until]
    define can_sign: owner and cleared
    define can_read: (owner or guest or viewer from folder) but not banned
condition until(now: timestamp, expires: timestamp) {
  now < expires
}
`

func parse(t *testing.T, types string) *model.Model {
	file, err := modelfile.Parse([]byte("model\n  schema 1.1" + types))
	require.NoError(t, err)
	return file.Model
}

// keys reads tuples with commas between them.
func keys(text string) (all []tuple.Key) {
	for each := range strings.SplitSeq(text, ",") {
		words := strings.Fields(each)
		all = append(all, tuple.Key{User: words[0], Relation: words[1], Object: words[2]})
	}
	return all
}

func TestAnswersFollowEveryKindOfRewrite(t *testing.T) {
	const (
		inFolder = "folder:f folder doc:d, group:g#member viewer folder:f"
		cycle    = "group:h#member member group:g, group:g#member member group:h"
	)
	m := parse(t, docs)
	for _, c := range []struct {
		tuples, relation string
		want             bool
	}{
		{"user:a owner doc:d", "can_read", true},
		{"user:b owner doc:d, user:a owner doc:other", "can_read", false},
		{"user:a guest doc:d", "can_read", true},
		{"user:a owner doc:d, user:a banned doc:d", "can_read", false},
		{"user:a owner doc:d", "can_sign", false},
		{"user:a owner doc:d, user:a cleared doc:d", "can_sign", true},
		{"folder:f folder doc:d, user:* viewer folder:f", "can_read", true},
		{inFolder + "," + cycle, "can_read", false},
		{inFolder + "," + cycle + ", user:a member group:h", "can_read", true},
		{"user:* owner doc:d", "can_read", false}, // The model forbids this tuple.
		{"user:a owner doc:d", "undefined", false},
	} {
		question := tuple.Key{User: "user:a", Relation: c.relation, Object: "doc:d"}
		assert.Equal(t, c.want, m.Answers(question, keys(c.tuples)), "%s: %s", c.relation, c.tuples)
	}
}

func condition(name string) tuple.Condition {
	return tuple.NewCondition(&events.Condition{Name: name})
}

func TestForbidsNamesThePartAtFault(t *testing.T) {
	m := parse(t, docs)
	for _, c := range []struct {
		tuple, condition string
		part             model.Part
		says             string
	}{
		{"user:a owner page:p", "", model.PartObject, "the model has no type page"},
		{"user:a can_read doc:d", "", model.PartRelation, "use banned, cleared, folder, guest"},
		{"user:a owner user:b", "", model.PartRelation, "this type takes no tuples"},
		{"user:* owner doc:d", "", model.PartUser, "let user:* be owner of doc: it takes user"},
		{"group:a*#member viewer folder:f", "", model.PartUser, "no * in the id of a userset"},
		{"group:g#member member group:g", "", model.PartUser, "always has its own relation"},
		{"user:a guest doc:d", "", model.PartCondition, "it takes user with until"},
		{"user:a guest doc:d", "since", model.PartCondition, "no such condition: use until"},
		{"user:a owner doc:d", "until", model.PartCondition, "let user with until be owner"},
	} {
		key := keys(c.tuple)[0]
		forbidden := m.Forbids(key, condition(c.condition))
		require.NotNil(t, forbidden, c.tuple)
		assert.Equal(t, c.part, forbidden.Part, c.tuple)
		assert.ErrorContains(t, forbidden, c.says)
		assert.Equal(t, c.part == model.PartCondition, m.ForbidsAlways(key) == nil, c.tuple)
	}
	assert.Nil(t, m.Forbids(keys("user:a owner doc:d")[0], ""))
	assert.Nil(t, m.Forbids(keys("user:a guest doc:d")[0], condition("until")))
}

func TestLookups(t *testing.T) {
	m := parse(t, docs)
	assert.Equal(t, "doc", m.TypeAlike("Doc"))
	assert.Empty(t, m.TypeAlike("docs"))
	assert.Equal(t, []string{"viewer"}, m.Followed("doc", "folder"))
	assert.Empty(t, m.Followed("doc", "owner"))
}

func TestDefinitionsIgnoreOrderAndLayout(t *testing.T) {
	relaid := strings.NewReplacer(
		"[user, group#member]", "[group#member, user]",
		"owner or guest or viewer from folder", "guest or (viewer from folder or owner)",
		"now < expires", "now  <  expires",
	).Replace(docs)
	definitions := parse(t, docs).Definitions()
	assert.Equal(t, definitions, parse(t, relaid).Definitions())
	assert.Equal(t, "(guest or owner or viewer from folder) but not banned",
		definitions["doc#can_read"])
	assert.Equal(t, "(expires: timestamp, now: timestamp) now < expires",
		definitions["condition until"])
}

func TestAHistoryRemembersWhatEarlierVersionsAllowed(t *testing.T) {
	version := func(id, owners string) *model.Model {
		m := parse(t, strings.Replace(docs, "owner: [user]", "owner: "+owners, 1))
		m.ID = id
		return m
	}
	var (
		wideAgain = version("1", "[user, user:*, group#member]")
		wide      = version("2", "[user, user:*, group#member]")
		narrow    = version("3", "[user]")
		newest    = version("4", "[user, user:*]")
	)
	history := model.NewHistory(newest, narrow, wide, wideAgain)
	assert.Equal(t, []*model.Model{wide}, history.Wider())
	assert.Equal(t, []*model.Model{narrow}, history.NarrowerSince("3"))
	assert.Empty(t, history.NarrowerSince("4"))
	asOwner := model.Mention{ObjectType: "doc", Userset: "member"}
	assert.Contains(t, history.Mentions("group"), asOwner)
	assert.True(t, history.TakesTuples("doc"))
	assert.False(t, history.TakesTuples("user"))
}
