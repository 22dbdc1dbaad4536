package status

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/testkit/scene"
)

func TestAListIsAReasonOnceItHasLackedAPartForAMinute(t *testing.T) {
	part := events.Part{Number: 2, Count: 4}
	v := scene.After(t, events.TeamMembershipChanged{Team: "t", Complete: true, Part: part})
	reasons := func(lists UnfinishedLists) []string {
		report := Report{UnfinishedLists: lists, Replicas: []Replica{{Ready: true}}}
		report.Judge()
		return report.Reasons
	}

	v.Now = fact.At(time.Now().Add(-2 * partsWait))
	noted := unfinishedIn(v, UnfinishedLists{})
	v.Now = fact.At(time.Now())
	assert.Empty(t, reasons(unfinishedIn(v, UnfinishedLists{})), "it was first seen just now")
	late := reasons(unfinishedIn(v, noted))
	require.Len(t, late, 1)
	assert.Contains(t, late[0], "team:t from test is unfinished (missing parts: 1, 3-4)")
}
