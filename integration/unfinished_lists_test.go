package integration

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/query/status"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func TestStatusShowsAListUntilItsLastPartIsIn(t *testing.T) {
	r := newRig(t)
	w := r.Start()
	at := time.Now()
	part := func(number int, subject string) events.Event {
		data := rig.Roles("staff", events.RoleMember, subject)
		data.Complete = true
		data.Part = events.Part{Number: number, Count: 3}
		return rig.At(at, data)
	}
	r.Send(part(1, "user:a"), part(3, "user:c"))
	r.Eventually(func(t *assert.CollectT) {
		const line = "team:staff, origin manual: has 2 of 3 parts, and lacks 2"
		assert.Contains(t, r.Run("", "status").Out, line)
	})
	w.Counts("tuplesync_unfinished_lists", 1)
	var report status.Report
	r.JSON(&report, 0, "status")
	assert.Equal(t, 1, report.UnfinishedLists.Count)

	r.Send(part(2, "user:b"))
	r.Eventually(func(t *assert.CollectT) {
		assert.NotContains(t, r.Run("", "status", "--output", "json").Out, "unfinished")
		assert.Zero(t, w.Metric("tuplesync_unfinished_lists"))
	})
}
