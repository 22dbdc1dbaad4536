package status_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/internal/apply/warn"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/deadletter"
	"github.com/tuplesync/tuplesync/internal/observe/audit"
	"github.com/tuplesync/tuplesync/internal/observe/health"
	"github.com/tuplesync/tuplesync/internal/query/status"
)

func TestEachTroubleAloneEndsHealth(t *testing.T) {
	mirror := warn.Mirror{Copies: []tuple.Key{{}}, Remedy: "do this"}
	problems := []health.Problem{{Step: "write", Error: "no"}}
	letter := &deadletter.Letter{Number: 7}
	message := &deadletter.Letter{Input: "docs"}
	for reason, spoil := range map[string]func(*status.Report){
		"(#7, no id)":          func(r *status.Report) { r.RejectedRemoval = letter },
		"of the input docs":    func(r *status.Report) { r.RejectedRemoval = message },
		"history is missing":   func(r *status.Report) { r.Gap = "events 1 to 2" },
		"its copy: do this":    func(r *status.Report) { r.Mirror = mirror },
		"not synced":           func(r *status.Report) { r.MongoSync.Stopped = "an empty read" },
		"no replica":           func(r *status.Report) { r.Replicas = nil },
		"not ready":            func(r *status.Report) { r.Replicas[0].Ready = false },
		"failing to write: no": func(r *status.Report) { r.Replicas[0].Problems = problems },
		"keeps failing (2)":    func(r *status.Report) { r.Replicas[0].Failing.Count = 2 },
	} {
		replica := status.Replica{Ready: true, Warnings: []audit.Warning{{}}}
		report := status.Report{DeadLetters: 1, Replicas: []status.Replica{replica}}
		report.Judge()
		require.True(t, report.Healthy)
		spoil(&report)
		report.Judge()
		assert.False(t, report.Healthy, reason)
		require.Len(t, report.Reasons, 1)
		assert.Contains(t, report.Reasons[0], reason)
	}
}
