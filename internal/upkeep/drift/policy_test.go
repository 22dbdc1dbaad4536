package drift

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/testkit/scene"
)

var (
	onAgent  = tuple.Key{User: "user:anne", Relation: "user", Object: "agent:a"}
	onBase   = tuple.Key{User: "user:anne", Relation: "reader", Object: "knowledge_base:x"}
	onSource = tuple.Key{User: "user:anne", Relation: "reader", Object: "data_source:x"}
	theLink  = tuple.Key{User: "knowledge_base:x", Relation: "parent_kb", Object: "data_source:x"}
)

// written is someone else's write, later than every event of scene.Under.
func written(key tuple.Key) direct {
	change := tuple.Change{Key: key, State: tuple.State{Present: true}}
	return direct{Change: fga.Change{Change: change, At: time.Unix(1000, 0)}, certain: true}
}

func deleted(key tuple.Key) direct {
	change := written(key)
	change.Present = false
	return change
}

func unsure(change direct) direct {
	change.certain = false
	return change
}

func newDecision(policy Policy) *decision {
	return &decision{policy: policy, decided: map[*suspect]projection.Drift{}}
}

func waitingSuspect(v projection.View, change direct) *suspect {
	return &suspect{direct: change, waiting: true, verdict: v.Judge(change.Key)}
}

// outcome names what a policy does about one change.
func outcome(v projection.View, live *model.Model, d *decision, change direct) string {
	d.consider(v, live, waitingSuspect(v, change), change.State)
	switch {
	case len(d.undo) > 0 && len(d.adopt) > 0:
		return "both"
	case len(d.undo) > 0:
		return "undo"
	case len(d.adopt) > 0:
		return "adopt"
	}
	return ""
}

func TestWhatEachPolicyDoes(t *testing.T) {
	live := scene.Model(t)
	empty := scene.Under(t, "caipe")
	granted := scene.Under(t, "caipe", scene.Grant(onAgent, events.ActionGrant))
	revoked := scene.Under(t, "caipe", scene.Grant(onAgent, events.ActionRevoke))
	swept := scene.Under(t, "caipe", events.ResourceDeleted{Resource: onAgent.Object})
	linked := scene.Under(t, "caipe", events.DatasourceCreated{DatasourceID: "x"})
	outdated := tuple.Key{User: "user:anne", Relation: "gone", Object: "agent:a"}
	for _, c := range []struct {
		name           string
		view           projection.View
		change         direct
		gap            bool
		adopt, enforce string
	}{
		{"a foreign write", empty, written(onAgent), false, "adopt", ""},
		{"a foreign delete", empty, deleted(onAgent), false, "adopt", ""},
		{"a revoked tuple is back", revoked, written(onAgent), false, "adopt", "undo"},
		{"a granted tuple is gone", granted, deleted(onAgent), false, "adopt", "undo"},
		{"a link is gone", linked, deleted(theLink), false, "undo", "undo"},
		{"a delete that a sweep makes", swept, deleted(onAgent), false, "", ""},
		{"a tuple of an old model is gone", empty, deleted(outdated), false, "", ""},
		{"a gap stops repairs", granted, deleted(onAgent), true, "adopt", ""},
		{"a gap, and an unsure write", revoked, unsure(written(onAgent)), true, "", ""},
		{"a gap, and an unsure delete", granted, unsure(deleted(onAgent)), true, "adopt", ""},
	} {
		wants := map[Policy]string{Report: "", Adopt: c.adopt, Enforce: c.enforce}
		for policy, want := range wants {
			d := newDecision(policy)
			d.hasGap = c.gap
			assert.Equal(t, want, outcome(c.view, live, d, c.change), "%s: %s", policy, c.name)
			assert.Len(t, d.decided, 1, c.name)
		}
	}
}

func TestAWriteFromBeforeAGapWasAcceptedIsNotAdopted(t *testing.T) {
	v, live := scene.Under(t, "caipe"), scene.Model(t)
	change := unsure(written(onAgent))
	for accepted, want := range map[time.Duration]string{time.Second: "", -time.Second: "adopt"} {
		d := newDecision(Adopt)
		d.gapAccepted = change.At.Add(accepted)
		assert.Equal(t, want, outcome(v, live, d, change))
	}
}

func TestASuspectWaitsAgainWhenItsVerdictMoves(t *testing.T) {
	s := waitingSuspect(scene.Under(t, "caipe"), written(onAgent))
	revoked := scene.Under(t, "caipe", scene.Grant(onAgent, events.ActionRevoke))
	d := newDecision(Adopt)
	d.consider(revoked, scene.Model(t), s, s.State)
	assert.False(t, s.waiting)
	assert.Empty(t, d.decided)
	assert.Empty(t, d.adopt)
}

func TestAnOvertakenChangeIsClosedAndNotAdopted(t *testing.T) {
	v := scene.Under(t, "caipe")
	s := waitingSuspect(v, written(onAgent))
	d := newDecision(Adopt)
	d.consider(v, scene.Model(t), s, tuple.State{})
	assert.Equal(t, map[*suspect]projection.Drift{s: ""}, d.decided)
	assert.Empty(t, d.adopt)
}

func TestAMirroredCopyIsNotAdoptedBesideItsOriginal(t *testing.T) {
	v, live := scene.Under(t, "caipe-mirror"), scene.Model(t)
	assert.Equal(t, "adopt", outcome(v, live, newDecision(Adopt), written(onSource)))

	d := newDecision(Adopt)
	d.suspects = map[tuple.Key]*suspect{onBase: {direct: written(onBase)}}
	assert.Empty(t, outcome(v, live, d, written(onSource)))
}

func TestAnUnsureChangeThatFormerRulesCallForIsNotAdopted(t *testing.T) {
	v := scene.Under(t, "caipe", scene.Grant(onBase, events.ActionGrant))
	v.Former = []*rules.Rules{scene.Under(t, "caipe-mirror").Rules}
	live := scene.Model(t)
	assert.Empty(t, outcome(v, live, newDecision(Adopt), unsure(written(onSource))))
	assert.Equal(t, "adopt", outcome(v, live, newDecision(Adopt), written(onSource)))
}

func TestWhichWritesNeedALink(t *testing.T) {
	linking, mirroring := scene.Under(t, "caipe").Rules, scene.Under(t, "caipe-mirror").Rules
	link := []tuple.Key{theLink}
	twice := []direct{written(onBase), written(onBase)}
	assert.Equal(t, link, neededLinks(linking, Report, false, twice))
	assert.Equal(t, link, neededLinks(linking, Report, true, twice))
	assert.Empty(t, neededLinks(mirroring, Report, false, twice))
	assert.Empty(t, neededLinks(linking, Adopt, false, []direct{deleted(onBase), written(onAgent)}))
	assert.Empty(t, neededLinks(linking, Adopt, true, []direct{unsure(written(onBase))}))
	assert.Equal(t, link, neededLinks(linking, Adopt, false, []direct{written(theLink)}))
	assert.Empty(t, neededLinks(linking, Enforce, false, []direct{written(theLink)}))
}

func TestTheLatestChangeOfATupleIsItsSuspect(t *testing.T) {
	w := &Watch{suspects: map[tuple.Key]*suspect{}}
	earlier := deleted(onAgent)
	earlier.At = earlier.At.Add(-time.Second)
	w.addSuspect(written(onAgent))
	w.addSuspect(earlier)
	assert.True(t, w.suspects[onAgent].Present)
	w.addSuspect(deleted(onAgent))
	assert.False(t, w.suspects[onAgent].Present)
}

func TestAWriteThatExpiredSinceIsNotAdopted(t *testing.T) {
	live := scene.Model(t)
	expiredAt := func(seconds int64) projection.View {
		grant := scene.Grant(onAgent, events.ActionGrant).(events.GrantChanged)
		grant.ExpiresAt = time.Unix(seconds, 0)
		v := scene.After(t, grant)
		v.Now = fact.At(time.Unix(2000, 0))
		return v
	}
	write := written(onAgent)
	assert.Empty(t, outcome(expiredAt(1001), live, newDecision(Adopt), write))
	assert.Equal(t, "undo", outcome(expiredAt(1001), live, newDecision(Enforce), write))
	assert.Equal(t, "adopt", outcome(expiredAt(999), live, newDecision(Adopt), write))

	d := newDecision(Adopt)
	assert.Empty(t, outcome(expiredAt(999), live, d, unsure(write)), "it may have been in flight")
	assert.Equal(t, []projection.Drift{""}, slices.Collect(maps.Values(d.decided)))
}
