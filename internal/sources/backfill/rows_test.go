package backfill

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
)

func TestNeighboursOfOneOriginShareAnEventUpToItsLimit(t *testing.T) {
	row := func(origin string) vetted {
		data := events.TeamMembershipChanged{Origin: origin, Members: []events.Member{{}}}
		return vetted{data: data, facts: []fact.Fact{{}}}
	}
	var rows []vetted
	for range membersPerEvent + 1 {
		rows = append(rows, row("manual"))
	}
	rows = append(rows, row("okta"), row("okta"), row("manual"))

	var sizes []int
	for _, joined := range joinMembers(rows) {
		members := joined.data.(events.TeamMembershipChanged).Members
		assert.Len(t, joined.facts, len(members))
		sizes = append(sizes, len(members))
	}
	assert.Equal(t, []int{membersPerEvent, 1, 2, 1}, sizes)
}

func TestOtherRowsAreNeverJoined(t *testing.T) {
	rows := []vetted{{data: events.TeamStatusChanged{}}, {data: events.TeamStatusChanged{}}}
	assert.Equal(t, rows, joinMembers(rows))
}
