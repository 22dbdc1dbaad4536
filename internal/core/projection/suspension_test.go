package projection_test

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/app/modelfile"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

func status(subject string, status events.Status) events.Data {
	return events.SubjectStatusChanged{Subject: subject, Status: status}
}

func TestASuspensionKeepsOutEveryTupleOfItsSubjectUntilItIsLifted(t *testing.T) {
	s := newStory(t, "caipe-mirror")
	s.tell(owned(events.HeldBy("user:a")))
	s.tell(roster(0, 0, "user:a"))
	s.tell(grant("public reader knowledge_base:x"))
	suspended := s.tell(status("user:a", events.StatusSuspended))
	s.tell(grant("user:a user agent:later"))
	own := []string{
		"user:a owner knowledge_base:x", "user:a owner data_source:x", "user:a member team:t",
	}
	for _, text := range own {
		assert.Contains(t, suspended, keyOf(text))
		assert.Equal(t, fact.Suspended, s.Explain(keyOf(text))[0].By.Kind)
	}
	own = append(own, "user:a user agent:later")
	assert.False(t, slices.ContainsFunc(own, s.has))
	assert.True(t, s.has("user:* reader knowledge_base:x"))

	reinstated := s.tell(status("user:a", events.StatusActive))
	for _, text := range own {
		assert.Contains(t, reinstated, keyOf(text))
		assert.True(t, s.has(text))
	}
}

func TestASupersededSuspensionSweepsAndADeletionEndsOne(t *testing.T) {
	s := newStory(t, "caipe")
	s.at(9, status("user:a", events.StatusActive))
	assert.True(t, s.Outranked(s.at(5, status("user:a", events.StatusSuspended))[0]))
	foreign := tuple.Stored{Key: keyOf("user:a user agent:x"), At: time.Unix(0, 5)}
	assert.Equal(t, projection.Lingering, s.Classify(foreign))
	foreign.At = time.Unix(0, 6)
	assert.Equal(t, projection.Foreign, s.Classify(foreign))

	s.at(9, status("user:a", events.StatusSuspended))
	assert.True(t, s.SubjectSuspended("user:a"), "it wins a tie")
	s.at(10, events.ResourceDeleted{Resource: "user:a"})
	assert.False(t, s.SubjectSuspended("user:a"))
}

func TestWhatOnlyTakesAccessAndTheLinkAreSpared(t *testing.T) {
	file, err := modelfile.Parse([]byte(`model
  schema 1.1
type user
type team
  relations
    define member: [user]
type doc
  relations
    define blocked: [user, team#member]
    define viewer: [user, team#member] but not blocked
`))
	require.NoError(t, err)
	s := newStory(t, "caipe")
	s.Model = file.Model
	s.tell(status("user:a", events.StatusSuspended))
	s.tell(events.TeamStatusChanged{Team: "t", Status: events.StatusArchived})
	for _, subject := range []string{"user:a", "team:t#member"} {
		for relation, spared := range map[string]bool{"blocked": true, "viewer": false} {
			text := subject + " " + relation + " doc:d"
			_, swept := s.SweptBy(tuple.Stored{Key: keyOf(text)})
			assert.Equal(t, spared, !swept, text)
			s.tell(grant(text))
			assert.Equal(t, spared, s.has(text), text)
		}
	}
	assert.Len(t, s.Bars(), 2)
	s.tell(adopted("user:b blocked doc:d", events.ActionRevoke))
	assert.Empty(t, s.tell(status("user:b", events.StatusSuspended)), "though it may linger")

	s.tell(events.DatasourceCreated{DatasourceID: "x"})
	s.tell(status("knowledge_base:x", events.StatusSuspended))
	assert.True(t, s.Judge(s.Rules.Datasource.LinkOf("x")).Present)
}
