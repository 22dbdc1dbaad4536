package integration

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// withoutLink is the sample model as it was before the link.
func withoutLink(t *testing.T) string {
	return edited(t, "sample.fga", "    define parent_kb: [knowledge_base]\n", "",
		" or can_manage from parent_kb", "", " or can_ingest from parent_kb", "", " or can_read from parent_kb", "")
}

func TestWhatARolledBackModelHeldUpIsFinished(t *testing.T) {
	t.Parallel()
	for _, policy := range driftPolicies {
		for _, replicas := range []string{"stays up", "starts in between", "is down for the roll forward", "is down"} {
			t.Run(policy+"/"+replicas, func(t *testing.T) { rollBackAndForward(newSite(t), policy, replicas) })
		}
	}
}

func rollBackAndForward(s site, policy, replicas string) {
	const kept = "user:bob reader dashboard:d"
	s.WriteModel(withDashboards(s.t))
	s.Write("user:eve reader dashboard:d", kept)
	replica := s.start("--drift", policy)
	s.Apply(rig.Grant(anne))
	if replicas == "starts in between" || replicas == "is down" {
		replica.finish()
	}

	s.WriteModel(withoutLink(s.t))
	if replicas == "starts in between" {
		replica = s.start("--drift", policy)
	}
	if replicas != "is down" {
		s.Eventually(func(t *assert.CollectT) { assert.Contains(t, s.exits(0, "status").Out, "parent_kb") })
	}
	s.Post(rig.Now(events.DatasourceCreated{DatasourceID: "x", SharedWith: []string{"user:bob"}}),
		rig.Now(events.ResourceDeleted{Resource: "user:eve"}))
	if replicas != "is down" {
		s.Drained()
	}
	if replicas == "is down for the roll forward" {
		replica.stop()
	}

	began := time.Now()
	s.WriteModel(withDashboards(s.t))
	if replicas == "is down" || replicas == "is down for the roll forward" {
		s.start("--drift", policy)
	}
	s.Reaches(anne, kept, link("x"), bobOnBase)
	s.Announced(began)
	s.Eventually(func(t *assert.CollectT) { assert.Empty(t, s.report().Reasons) })
}
