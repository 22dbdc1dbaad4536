package integration

import (
	"testing"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

func suspensionOf(subject string) events.SubjectStatusChanged {
	return events.SubjectStatusChanged{Subject: subject, Status: events.StatusSuspended}
}

// modelWithBlocked is the sample model with a relation on agents, and one that is made from it.
func modelWithBlocked(t *testing.T, canSee string) string {
	const last = "    define can_read: can_use or reader\n"
	added := "    define blocked: [user, team#member]\n    define can_see: " + canSee + "\n"
	return edited(t, "sample.fga", last, last+added)
}

func TestAChangeOfWhatTheModelSubtractsReachesSuspensions(t *testing.T) {
	r := newRig(t)
	subtracting := modelWithBlocked(t, "reader but not blocked")
	r.WriteModel(subtracting)
	blocks := []string{"user:eve blocked agent:a", "team:t#member blocked agent:a"}
	const foreign = "user:eve blocked agent:foreign"
	r.Write(foreign)
	w := r.Start()
	r.Apply(
		rig.Grant(blocks[0]), rig.Grant(blocks[1]), rig.Grant("user:eve reader agent:a"),
		suspensionOf("user:eve"),
		events.TeamStatusChanged{Team: "t", Status: events.StatusArchived},
	)
	r.Holds(append(blocks, foreign)...)

	r.WriteModel(modelWithBlocked(t, "reader or blocked"))
	r.Reaches()

	w.Stop()
	r.WriteModel(subtracting)
	r.Start()
	r.Reaches(blocks...)
}

func TestAdoptionDoesNotUndoASuspension(t *testing.T) {
	r := newRig(t)
	w := r.Start("--drift", "adopt")
	r.Apply(rig.Grant(anne), suspensionOf("user:anne"))
	r.Write(anne, "user:anne reader agent:other")
	w.Says("straight in OpenFGA")
	r.Reaches()
	r.Exits(0, "backfill tuples", "--apply")
	r.Exits(0, "repair")
}
