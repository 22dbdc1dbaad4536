package projection

import (
	"math"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/rules"
)

// Stage is the rules that hold from some time on. The first stage holds from the beginning.
type Stage struct {
	Since  fact.Time
	Rules  *rules.Rules
	Former []*rules.Rules
}

// Timeline is every stage that a ledger has been through. The zero value has none.
type Timeline struct {
	stages []Stage
	spans  []span
}

// span says until when some rules were last in use, as the applied ones or as former ones.
type span struct {
	rules *rules.Rules
	until fact.Time
}

// NewTimeline takes stages in order of time.
func NewTimeline(stages []Stage) Timeline {
	t := Timeline{stages: stages}
	until := fact.Time(math.MaxInt64)
	for _, stage := range slices.Backward(stages) {
		for _, r := range append([]*rules.Rules{stage.Rules}, stage.Former...) {
			same := func(s span) bool { return s.rules.Digest == r.Digest }
			if !slices.ContainsFunc(t.spans, same) {
				t.spans = append(t.spans, span{rules: r, until: until})
			}
		}
		until = stage.Since
	}
	return t
}
