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
	return edited(t, "sample.fga",
		"    define parent_kb: [knowledge_base]\n", "",
		" or can_manage from parent_kb", "",
		" or can_ingest from parent_kb", "",
		" or can_read from parent_kb", "",
	)
}

// What the replica does while the model is rolled back, and then forward again.
const (
	staysUp            = "stays up"
	startsInBetween    = "starts in between"
	downForRollForward = "is down for the roll forward"
	downThroughout     = "is down"
)

func TestWhatARolledBackModelHeldUpIsFinished(t *testing.T) {
	t.Parallel()
	courses := []string{staysUp, startsInBetween, downForRollForward, downThroughout}
	for _, policy := range driftPolicies {
		for _, course := range courses {
			t.Run(policy+"/"+course, func(t *testing.T) {
				rollBackAndForward(newSite(t), policy, course)
			})
		}
	}
}

func rollBackAndForward(s site, policy, course string) {
	const kept = "user:bob reader dashboard:d"
	s.WriteModel(withDashboards(s.t))
	s.Write("user:eve reader dashboard:d", kept)
	replica := s.start("--drift", policy)
	s.Apply(rig.Grant(anne))
	if course == startsInBetween || course == downThroughout {
		replica.finish()
	}

	s.WriteModel(withoutLink(s.t))
	if course == startsInBetween {
		replica = s.start("--drift", policy)
	}
	if course != downThroughout {
		s.Eventually(func(t *assert.CollectT) {
			assert.Contains(t, s.exits(0, "status").Out, "parent_kb")
		})
	}
	s.Post(timedNow(sharedWith("x", "user:bob"), events.ResourceDeleted{Resource: "user:eve"})...)
	if course != downThroughout {
		s.Drained()
	}
	if course == downForRollForward {
		replica.stop()
	}

	began := time.Now()
	s.WriteModel(withDashboards(s.t))
	if course == downThroughout || course == downForRollForward {
		s.start("--drift", policy)
	}

	s.Reaches(anne, kept, link("x"), bobOnBase)
	s.Announced(began)
	s.Eventually(func(t *assert.CollectT) { assert.Empty(t, s.report().Reasons) })
}
