package integration

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/testkit/faults"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

// refusingDeletes returns the URL of an OpenFGA that refuses each call that deletes some text.
func refusingDeletes(r *rig.Rig, text string) string {
	proxy := faults.NewHTTP(r.T, r.OpenFGA)
	proxy.Handle(func(c faults.Call) {
		if c.Is("write", `"deletes"`, text) {
			c.Answer(400, `{"code": "validation_error", "message": "no"}`)
		} else {
			c.Pass()
		}
	})
	return proxy.URL
}

func TestWhatARepairCouldNotDeleteIsStillCounted(t *testing.T) {
	r := newRig(t)
	const foreign = "user:bob user skill:s"
	w := r.Start()
	r.Apply(rig.Revoke(bob))
	w.Stop()
	r.Write(bob, foreign)

	r.Exits(3, "repair --apply --prune skill", "--openfga-url", refusingDeletes(r, "user:bob"))

	r.Holds(bob, foreign)
	left := must(drift.SummaryNote.Read(t.Context(), r.Broker))
	assert.Equal(t, drift.Summary{At: left.At, Lingering: 1, Foreign: 1}, left)
}

func TestAChangeOfRulesIsNotFinishedWhileAFormerTupleStays(t *testing.T) {
	r := newRig(t)
	const byOld, byNew = "user:a owner knowledge_base:x", "user:a manager knowledge_base:x"
	newRules := ownersManage(t)
	w := r.Start()
	r.Apply(ownedBy("x", "user:a"))
	w.Stop()

	r.Exits(3, "repair --apply", "--rules", newRules, "--openfga-url", refusingDeletes(r, "user:a"))

	r.Holds(link("x"), byOld, byNew)
	assert.Contains(t, r.Exits(3, "repair").Out, "- "+byOld)
	r.Exits(0, "repair --apply")
	r.Holds(link("x"), byNew)
	r.Exits(0, "repair")
}

func TestATupleThatAScheduledRepairFailsToDeleteIsShown(t *testing.T) {
	r := newRig(t)
	proxy := faults.NewHTTP(t, r.OpenFGA)
	w := r.Start("--openfga-url", proxy.URL, "--drift", "enforce", "--drift-interval", "1s")
	r.Apply(rig.Revoke(bob))
	proxy.Handle(func(c faults.Call) {
		switch {
		case c.Is("changes"):
			// Only the full comparison is to find the tuple.
			c.Answer(200, `{"changes": []}`)
		case c.Is("write", "user:bob"):
			answer500(c)
		default:
			c.Pass()
		}
	})

	r.Write(bob)

	w.Counts("tuplesync_failing_tuples", 1)
	assert.Contains(t, r.Exits(0, "status").Out, bob)
	proxy.Heal()
	r.Reaches()
	r.Eventually(func(t *assert.CollectT) {
		assert.Zero(t, w.Metric("tuplesync_failing_tuples"))
	})
}
