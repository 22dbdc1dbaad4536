package drift

import (
	"errors"
	"strconv"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/internal/core/rulechange"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

func some(n int) []tuple.Key { return make([]tuple.Key, n) }

func TestAMassDeleteNeedsConsent(t *testing.T) {
	few := Plan{Lingering: some(25), Scanned: 25}
	assert.Empty(t, few.refusal(Consent{}, false, false))
	aFifth := Plan{Lingering: some(26), Scanned: 130}
	assert.Empty(t, aFifth.refusal(Consent{}, false, false))

	more := Plan{Lingering: some(13), Pruned: some(13), Scanned: 129}
	assert.Equal(t, "the plan deletes 26 of the store's 129 tuples, more than 20%, "+
		"so nothing was changed: read it, and if it is right, "+
		"run `tuplesync repair --apply --allow-mass-delete`",
		more.refusal(Consent{Gap: true}, false, false))
	assert.Empty(t, more.refusal(Consent{MassDelete: true}, false, false))
}

func TestAGapStopsEveryChangeUntilItIsAccepted(t *testing.T) {
	assert.Empty(t, Plan{}.refusal(Consent{}, true, false))
	assert.Contains(t, Plan{}.refusal(Consent{}, true, true), "--accept-gap")
	for _, plan := range []Plan{{Missing: some(1)}, {Lingering: some(1)}, {Pruned: some(1)}} {
		assert.Contains(t, plan.refusal(Consent{MassDelete: true}, true, false), "--accept-gap")
		assert.Empty(t, plan.refusal(Consent{Gap: true}, true, false))
	}
}

func TestNoConsentLetsALinkGiveBackAccess(t *testing.T) {
	plan := Plan{Effects: rulechange.Effects{Blocked: []rulechange.Return{{}}}}
	everything := Consent{MassDelete: true, Gap: true}
	assert.Contains(t, plan.refusal(everything, false, true), "would give back access")
}

func TestASummaryHasWhatARepairLeft(t *testing.T) {
	all := some(10)
	for i := range all {
		all[i].User = "user:" + strconv.Itoa(i)
	}
	plan := Plan{Missing: all[:3], Lingering: all[3:5], Pruned: all[5:9], Foreign: 9}
	counts := func(s Summary) []int { return []int{s.Missing, s.Lingering, s.Foreign} }
	assert.Equal(t, []int{3, 2, 9}, counts(summarise(plan, nil)))

	refusing := func(key tuple.Key) []int {
		done := &Repaired{Refused: map[tuple.Key]error{key: errors.New("no")}}
		return counts(summarise(plan, done))
	}
	assert.Equal(t, []int{1, 0, 5}, refusing(plan.Missing[0]))
	assert.Equal(t, []int{0, 1, 5}, refusing(plan.Lingering[0]))
	assert.Equal(t, []int{0, 0, 6}, refusing(plan.Pruned[0]))
	assert.Equal(t, []int{0, 1, 5}, refusing(all[9]), "one that the plan lacks")
}
