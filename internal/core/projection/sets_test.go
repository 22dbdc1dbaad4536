package projection_test

import (
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

func keyOf(text string) tuple.Key {
	words := strings.Fields(text)
	return tuple.Key{User: words[0], Relation: words[1], Object: words[2]}
}

func (s *story) has(text string) bool { return s.Judge(keyOf(text)).Present }

// at merges an event at a time. A part states the time 1000, whatever it counts as.
func (s *story) at(at fact.Time, data events.Data) (facts []fact.Fact) {
	event := events.Event{ID: "e", Source: "s", Time: time.Unix(0, 1000), Data: data}
	statements, err := projection.Translate(s.Rules, event, at)
	require.NoError(s.t, err)
	for _, statement := range statements {
		facts = append(facts, statement.Fact)
	}
	s.merge(facts)
	return facts
}

func roster(number, count int, subjects ...string) events.TeamMembershipChanged {
	part := events.Part{Number: number, Count: count}
	data := events.TeamMembershipChanged{Team: "t", Complete: true, Part: part}
	for _, subject := range subjects {
		member := events.Member{Subject: subject, Role: events.RoleMember}
		data.Members = append(data.Members, member)
	}
	return data
}

func set(number, count int, grants map[string][]string) events.GrantsSet {
	part := events.Part{Number: number, Count: count}
	return events.GrantsSet{Resource: "knowledge_base:x", Grants: grants, Part: part}
}

func TestASetReplacesOnlyTheRelationsThatItNames(t *testing.T) {
	s := newStory(t, "caipe-mirror")
	s.tell(events.DatasourceCreated{DatasourceID: "x", SharedWith: []string{"user:old"}})
	s.tell(grant("user:old manager knowledge_base:x"))
	s.tell(grant("user:old ingestor knowledge_base:x"))
	changed := s.tell(set(0, 0, map[string][]string{
		"read": {"team:a"}, "reader": {"public/user"}, "ingest": {},
	}))
	for _, object := range []string{" knowledge_base:x", " data_source:x"} {
		assert.True(t, s.has("team:a#member reader"+object))
		assert.True(t, s.has("user:* reader"+object))
		assert.True(t, s.has("user:old manager"+object))
		for _, gone := range []string{"user:old reader", "user:old ingestor"} {
			assert.False(t, s.has(gone+object))
			assert.Contains(t, changed, keyOf(gone+object))
		}
	}
}

func TestEvenAnEmptySetImpliesTheLink(t *testing.T) {
	s := newStory(t, "caipe")
	s.tell(set(0, 0, nil))
	assert.True(t, s.Judge(s.Rules.Datasource.LinkOf("x")).Present)
}

func TestASetInPartsCoversTheRelationsOfAnyPartOnceAllAreIn(t *testing.T) {
	s := newStory(t, "caipe")
	s.at(1, set(0, 0, map[string][]string{"read": {"user:old"}, "manage": {"user:old"}}))
	s.at(2, adopted("user:stray reader knowledge_base:x", events.ActionGrant))
	s.at(5, set(2, 2, map[string][]string{"read": {"user:new"}}))
	assert.True(t, s.has("user:new reader knowledge_base:x"))
	assert.True(t, s.has("user:old reader knowledge_base:x"))
	require.Len(t, s.Unfinished(), 1)

	s.at(5, set(1, 2, map[string][]string{"manage": {}}))
	assert.True(t, s.has("user:new reader knowledge_base:x"))
	assert.False(t, s.has("user:old reader knowledge_base:x"))
	assert.False(t, s.has("user:old manager knowledge_base:x"))
	assert.False(t, s.has("user:stray reader knowledge_base:x"))
	assert.Empty(t, s.Unfinished())
}

func TestAnyPartOfAFinishedListTouchesItsLeaversAndNoOthers(t *testing.T) {
	const parts = 50
	s := newStory(t, "caipe")
	s.at(1, roster(0, 0, "user:leaver", "user:1"))
	var first fact.Fact
	for number := 1; number <= parts; number++ {
		assert.Empty(t, slices.Collect(s.Touched(first)))
		facts := s.at(5, roster(number, parts, "user:"+strconv.Itoa(number)))
		if number == 1 {
			first = facts[len(facts)-1]
		}
	}
	want := []tuple.Key{keyOf("user:leaver admin team:t"), keyOf("user:leaver member team:t")}
	assert.ElementsMatch(t, want, slices.Collect(s.Touched(first)))
}

func TestAtOneInstantAMemberMustBeInEveryFinishedList(t *testing.T) {
	s := newStory(t, "caipe")
	s.at(5, roster(0, 0, "user:both", "user:whole"))
	s.at(5, roster(1, 2, "user:parted"))
	assert.True(t, s.has("user:whole member team:t"))
	s.at(5, roster(2, 2, "user:both"))
	assert.True(t, s.has("user:both member team:t"))
	assert.False(t, s.has("user:whole member team:t"))
	assert.False(t, s.has("user:parted member team:t"))
}

func TestWhatAListInPartsEndedIsDeadWeightOnlyOnceItIsSealed(t *testing.T) {
	s := newStory(t, "caipe")
	leaver := s.at(1, roster(1, 3, "user:leaver"))
	between := s.at(4, roster(1, 4, "user:between"))
	list := s.at(5, roster(1, 1))[0]
	assert.False(t, s.has("user:between member team:t"))
	assert.Empty(t, s.Unfinished(), "a newer list is finished")
	assert.False(t, slices.ContainsFunc(slices.Concat(leaver, between), s.DeadWeight))

	s.at(3, roster(1, 1))
	assert.True(t, s.has("user:between member team:t"), "the list has moved back")
	assert.Len(t, s.Unfinished(), 1)

	s.merge(s.Seals(list))
	assert.Empty(t, s.Seals(list))
	assert.True(t, s.DeadWeight(leaver[0]))
	assert.True(t, s.DeadWeight(leaver[1]))
	assert.False(t, slices.ContainsFunc(between, s.DeadWeight))
}

func TestOnlyAListThatLeavesSomeoneOutWouldDisplace(t *testing.T) {
	s := newStory(t, "caipe")
	displaces := func(data events.Data) bool {
		event := events.Event{Source: "s", Time: time.Unix(0, 1000), Data: data}
		statements, err := projection.Translate(s.Rules, event, 0)
		require.NoError(t, err)
		return s.WouldDisplace(statements)
	}
	s.at(1, grant("user:a reader knowledge_base:x"))
	assert.False(t, displaces(set(0, 0, map[string][]string{"read": {"user:a"}, "manage": {}})))
	assert.True(t, displaces(set(0, 0, map[string][]string{"read": {}, "manage": {"user:a"}})))
	assert.True(t, displaces(set(1, 2, map[string][]string{"manage": {}})), "with the other part")

	s.at(2, roster(1, 2, "user:a"))
	assert.False(t, displaces(roster(2, 2, "user:b")))
	assert.True(t, displaces(roster(2, 3, "user:b")))
}
