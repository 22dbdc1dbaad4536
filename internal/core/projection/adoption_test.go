package projection_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// story is a ledger that gets events and changes of rules in order of time.
type story struct {
	projection.View
	t      *testing.T
	stages []projection.Stage
	ticks  time.Duration
}

func newStory(t *testing.T, preset string) *story {
	s := &story{View: projection.View{Facts: fact.NewIndex()}, t: t}
	s.changeTo(preset)
	return s
}

func (s *story) now() fact.Time {
	s.ticks++
	return fact.At(oracle.Start.Add(s.ticks))
}

func (s *story) changeTo(preset string) {
	r, err := rules.Load(preset)
	require.NoError(s.t, err)
	s.stages = append(s.stages, projection.Stage{Since: s.now(), Rules: r})
	s.Rules = r
	s.Timeline = projection.NewTimeline(s.stages)
}

func (s *story) facts(data events.Data, at fact.Time) (facts []fact.Fact) {
	event := events.Event{ID: "e", Source: "s", Data: data}
	statements, err := projection.Translate(s.Rules, event, at)
	require.NoError(s.t, err)
	for _, statement := range statements {
		facts = append(facts, statement.Fact)
	}
	return facts
}

func (s *story) merge(facts []fact.Fact) {
	for _, f := range facts {
		s.Facts.Merge(f)
	}
}

// tell merges an event, and returns the tuples that the worker would settle.
func (s *story) tell(data events.Data) (changed []tuple.Key) {
	facts := s.facts(data, s.now())
	prior := s.Before(facts)
	s.merge(facts)
	for _, f := range facts {
		changed = slices.AppendSeq(changed, s.Changed([]fact.Fact{f}, prior))
	}
	return changed
}

var (
	ownerTuple = tuple.Key{User: "user:a", Relation: "owner", Object: "knowledge_base:x"}
	ownerGrant = events.GrantChanged{
		Subject:  "user:a",
		Relation: "owner",
		Resource: "knowledge_base:x",
		Action:   events.ActionGrant,
	}
)

func owned(holder events.Holder) events.Data {
	return events.DatasourceCreated{DatasourceID: "x", Owner: holder}
}

func TestANewHolderSettlesTheAdoptedTupleOfAnEarlierOne(t *testing.T) {
	s := newStory(t, "caipe")
	s.tell(owned(events.HeldBy("user:a")))
	s.tell(owned(events.HeldBy("user:b")))
	s.tell(adopted(ownerTuple.String(), events.ActionGrant))
	assert.Contains(t, s.tell(owned(events.HeldBy("user:c"))), ownerTuple)
	assert.False(t, s.Judge(ownerTuple).Present)
}

func TestAnAdoptedGrantRestsOnNoFactThatCompactionTakes(t *testing.T) {
	s := newStory(t, "caipe")
	s.tell(ownerGrant)
	s.changeTo("tenant-corpus")
	s.tell(adopted(ownerTuple.String(), events.ActionGrant))
	s.tell(events.DatasourceDeleted{DatasourceID: "x"})
	dead, _ := s.Facts.Get(s.facts(ownerGrant, 0)[0].Key)
	require.True(t, s.DeadWeight(dead))
	assert.True(t, s.Judge(ownerTuple).Present, "as it is once that fact is gone")
}

func TestAnAdoptedRemovalOfTheLinkDoesNotOutlastEveryGrant(t *testing.T) {
	s := newStory(t, "caipe-mirror")
	s.tell(ownerGrant)
	s.tell(adopted(oracle.Link("x"), events.ActionRevoke))
	s.changeTo("caipe")
	s.tell(ownerGrant)
	assert.True(t, s.Judge(s.Rules.Datasource.LinkOf("x")).Present)
}

func TestACreationSettlesALinkThatWasAdoptedUnderRulesWithNone(t *testing.T) {
	s := newStory(t, "caipe")
	link := s.Rules.Datasource.LinkOf("x")
	s.changeTo("tenant-corpus")
	s.merge(s.facts(adopted(link.String(), events.ActionGrant), 0))
	assert.Contains(t, s.tell(events.DatasourceCreated{DatasourceID: "x"}), link)
	assert.False(t, s.Judge(link).Present)
}
