package intake

import (
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// arrival is after every time that these tests state.
var arrival = time.Unix(1000, 0)

// scene is a ledger in memory, and a stream that numbers its messages.
type scene struct {
	t        *testing.T
	view     projection.View
	sequence uint64
}

func newScene(t *testing.T) *scene {
	r, err := rules.Load(rules.Default)
	require.NoError(t, err)
	return &scene{t: t, view: projection.View{Rules: r, Facts: fact.NewIndex()}}
}

func (s *scene) message(event events.Event) broker.Message {
	body, err := event.MarshalJSON()
	require.NoError(s.t, err)
	s.sequence++
	return broker.Message{
		Subject:  events.DefaultNamespace.EventSubject(event.Type()),
		Body:     body,
		Sequence: s.sequence,
		Arrived:  arrival,
	}
}

// next parses the stream's next event, which is timed after those before it.
func (s *scene) next(data events.Data) *Item {
	event := events.Event{
		ID:     fmt.Sprint("e", s.sequence),
		Source: "test",
		Time:   time.Unix(1, 0).Add(time.Duration(s.sequence)),
		Data:   data,
	}
	item := Parse(events.DefaultNamespace, s.message(event))
	require.NoError(s.t, item.Rejection)
	return item
}

// decide is Decide, with a model that allows everything.
func (s *scene) decide(item *Item) *Item {
	assignTimes(s.view, []*Item{item}, nil)
	item.rules = s.view.Rules
	item.translate(false)
	if item.Rejection == nil {
		for _, statement := range item.statements {
			item.Facts = append(item.Facts, statement.Fact)
		}
	}
	item.holdToRecord(s.view)
	return item
}

func (s *scene) merge(item *Item) *Item {
	for _, f := range s.decide(item).Facts {
		s.view.Facts.Merge(f)
	}
	return item
}

// recordRejection has the ledger say that an earlier delivery of the item was rejected.
func (s *scene) recordRejection(item *Item) *Item {
	s.view.Facts.Merge(fact.Fact{Key: fact.RejectedKey(item.Fingerprint())})
	return item
}

func reader(subject string, action events.Action) events.GrantChanged {
	return events.GrantChanged{
		Subject:  subject,
		Relation: "reader",
		Resource: "knowledge_base:k",
		Action:   action,
	}
}

func roles(role events.Role, subjects ...string) events.TeamMembershipChanged {
	change := events.TeamMembershipChanged{Team: "t"}
	for _, subject := range subjects {
		change.Members = append(change.Members, events.Member{Subject: subject, Role: role})
	}
	return change
}

func TestAnEventOnAnotherTypesSubjectIsMalformed(t *testing.T) {
	m := newScene(t).next(reader("user:anne", events.ActionGrant)).Message
	m.Subject = "tuplesync.events.datasource-deleted"
	item := Parse(events.DefaultNamespace, m)

	require.ErrorContains(t, item.Rejection, "publish it on tuplesync.events.grant-changed")
	assert.Equal(t, item.Rejection, item.Copy().Rejection)
	assert.Equal(t, item.Rejection.Error(), item.Receipt(events.Rejected).Error)
	_, recorded := item.RejectionRecord()
	assert.False(t, recorded)
}

func TestACopyOfAnUntimedEventHasTheFirstCopysTime(t *testing.T) {
	s := newScene(t)
	m := s.message(events.Event{ID: "1", Source: "s", Data: reader("user:a", events.ActionGrant)})
	first := Parse(events.DefaultNamespace, m)
	m.Arrived = arrival.Add(time.Hour)
	timeOfCopy := func(earlier ...fact.FirstTime) fact.Time {
		item := Parse(events.DefaultNamespace, m)
		assignTimes(s.view, []*Item{item}, earlier)
		return item.Stamp().Time
	}
	assert.Equal(t, fact.At(m.Arrived), timeOfCopy())

	clock, needed := first.Clock()
	require.True(t, needed)
	assert.Equal(t, fact.At(arrival), timeOfCopy(clock), "another replica holds the first")

	for _, f := range assignTimes(s.view, []*Item{first}, nil) {
		s.view.Facts.Merge(f)
	}
	assert.Equal(t, fact.At(arrival), timeOfCopy(), "the ledger has the first")
}

func TestAnEventIsSupersededOnceAllThatItSaidIsOutranked(t *testing.T) {
	s := newScene(t)
	grant := s.merge(s.next(reader("user:anne", events.ActionGrant)))
	both := s.merge(s.next(roles(events.RoleMember, "user:anne", "user:bob")))
	assert.Equal(t, events.Applied, grant.Outcome(s.view))

	s.merge(s.next(reader("user:anne", events.ActionRevoke)))
	s.merge(s.next(roles(events.RoleNone, "user:anne")))
	assert.Equal(t, events.Superseded, grant.Outcome(s.view))
	assert.Equal(t, events.Applied, both.Outcome(s.view))
	assert.Equal(t, events.Applied, (&Item{}).Outcome(s.view))
}

func TestARejectionOnRecordHolds(t *testing.T) {
	s := newScene(t)
	rejected := func(data events.Data) *Item {
		item := s.decide(s.recordRejection(s.next(data)))
		require.Equal(t, events.Rejected, item.Outcome(s.view))
		return item
	}
	assert.Empty(t, rejected(reader("user:anne", events.ActionGrant)).Facts)

	revoke := rejected(reader("user:anne", events.ActionRevoke))
	require.Len(t, revoke.Facts, 1)
	assert.True(t, revoke.Facts[0].Doubtful)
	assert.Empty(t, revoke.UncertainDoubts())

	// Nothing tells which of the two was the typo.
	assert.Empty(t, rejected(roles(events.RoleNone, "user:anne", "user:bob")).Facts)

	assert.False(t, rejected(roles(events.RoleMember, "user:anne")).TakesAccess())
	s.merge(s.next(roles(events.RoleAdmin, "user:anne")))
	assert.True(t, rejected(roles(events.RoleMember, "user:anne")).TakesAccess())
}

func TestAFinishedEventKeepsADeletionThatTheRulesRefuse(t *testing.T) {
	s := newScene(t)
	item := s.decide(s.next(events.ResourceDeleted{Resource: "knowledge_base:k"}))
	require.Error(t, item.Rejection)
	assert.Empty(t, item.Facts)

	item.translate(true)
	require.Len(t, item.Facts, 1)
	assert.Equal(t, fact.Deleted, item.Facts[0].Kind)

	// A dry run's event has no sequence, and was never judged.
	assert.False(t, Intake{Finished: 9}.finished(&Item{}))
	assert.True(t, Intake{Finished: item.Sequence}.finished(item))
}

func TestWhichEventsTakeAccess(t *testing.T) {
	for want, all := range map[bool][]events.Data{
		true: {
			reader("user:anne", events.ActionRevoke),
			roles(events.RoleNone, "user:anne"),
			events.TeamMembershipChanged{Complete: true},
			events.TeamStatusChanged{Status: events.StatusArchived},
			events.DatasourceCreated{Owner: events.HeldBy("user:anne")},
			events.DatasourceCreated{SharedWith: []string{}},
			events.DatasourceDeleted{},
			events.ResourceDeleted{},
			events.TupleAdopted{Action: events.ActionRevoke},
		},
		false: {
			reader("user:anne", events.ActionGrant),
			roles(events.RoleMember, "user:anne"),
			events.TeamStatusChanged{Status: events.StatusActive},
			events.DatasourceCreated{},
		},
	} {
		for _, data := range all {
			item := &Item{Event: events.Event{Data: data}}
			assert.Equal(t, want, item.TakesAccess(), "%#v", data)
		}
	}
	for body, want := range map[string]bool{`{"action": "Revoke`: true, `{"action": "gr`: false} {
		item := Parse(events.DefaultNamespace, broker.Message{Body: []byte(body)})
		assert.Equal(t, want, item.TakesAccess(), body)
	}
}
