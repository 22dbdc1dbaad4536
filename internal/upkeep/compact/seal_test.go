package compact

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

func TestADeadLetterThatCouldMoveAListBackKeepsItUnsealed(t *testing.T) {
	const part = `{"specversion": "1.0", "id": "1", "source": "okta",
		"type": "team-membership-changed", "time": "2200-01-01T00:00:00Z",
		"data": {"team": "t", "members": [], "complete": true, "part": {"number": 1, "count": 1}}}`
	listed := time.Unix(100, 0)
	maySeal := func(source string, rejected time.Time) bool {
		name := fact.ListName{Object: "team:t", Source: source, Stated: "2200-01-01T00:00:00Z"}
		list := name.Part(fact.Stamp{Time: fact.At(listed)}, 1, nil)
		letter := broker.Message{Body: []byte(part), Arrived: rejected}
		return len(withoutListsOf(letter, []fact.Fact{list})) == 1
	}
	assert.False(t, maySeal("okta", listed.Add(-1)))
	assert.True(t, maySeal("okta", listed))
	assert.True(t, maySeal("another", listed.Add(-1)))
}
