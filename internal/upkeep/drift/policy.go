package drift

import (
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// Policy says what is done about a change that was made straight in the store.
type Policy string

// The policies.
const (
	Report  Policy = "report"
	Adopt   Policy = "adopt"
	Enforce Policy = "enforce"
)

// decision works out what a policy does about some ripe suspects. It does no I/O.
type decision struct {
	policy Policy
	// hasGap is set while the ledger lacks some events.
	hasGap bool
	// gapAccepted is when that last stopped being so.
	gapAccepted time.Time
	// suspects has all that are open, ripe or not.
	suspects map[tuple.Key]*suspect

	// decided has the suspects to close, each with the drift that it left.
	decided map[*suspect]projection.Drift
	undo    []tuple.Key
	adopt   []events.Event
	// inDoubt has the changes that a fact of the same second may have come before or after.
	inDoubt []*suspect
}

// consider decides one suspect, whose tuple is now in the state stored. If the verdict has moved,
// the suspect starts its wait again instead.
func (d *decision) consider(v projection.View, live *model.Model, s *suspect, stored tuple.State) {
	s.waiting = v.Judge(s.Key) == s.verdict
	if !s.waiting {
		return
	}
	if stored != s.State {
		// A later change has overtaken this one, and is decided in its turn.
		d.decided[s] = ""
		return
	}
	kind := driftOf(v, s)
	d.decided[s] = kind
	if !s.certain && outlived(v, s) {
		// It is likely tuplesync's own write, and the expiry takes it away.
		d.decided[s] = ""
	}
	// With history missing, a write of unknown author may be one that a lost event called for.
	lacksHistory := d.hasGap || s.At.Before(d.gapAccepted)
	maybeLostEvent := lacksHistory && !s.certain && s.Present
	if !maybeLostEvent && !d.mirrorsAnother(v, s) {
		d.act(v, live, s, kind)
	}
	if orderInDoubt(v, s, d.policy) {
		d.inDoubt = append(d.inDoubt, s)
	}
}

// act adds what the policy does about a change, which is often nothing.
func (d *decision) act(v projection.View, live *model.Model, s *suspect, kind projection.Drift) {
	undoable := kind == projection.Missing || kind == projection.Lingering
	_, swept := v.SweptBy(tuple.Stored{Key: s.Key, At: time.Unix(0, 0)})
	switch {
	case d.policy == Report:
	case d.policy == Enforce, v.Rules.Datasource.IsLink(s.Key):
		// A link goes only with its datasource, so its removal is never adopted.
		// A ledger that lacks history repairs nothing.
		if undoable && !d.hasGap {
			d.undo = append(d.undo, s.Key)
		}
	case !s.certain && followedOtherRules(v, s):
		// The change is likely tuplesync's own. If it were adopted, it would outlast the rules
		// and the fact that called for it.
	case outlived(v, s):
		// If the write were adopted, it would never expire.
	case kind == "" && swept:
		// A sweep makes this same delete. Adopting it, with a time of now, could end a later
		// grant that is on its way.
	case !s.Present && !s.verdict.Spoken && live.ForbidsAlways(s.Key) != nil:
		// Someone has tidied up after a change of model. As an event, that would be rejected as
		// a typo.
	default:
		d.adopt = append(d.adopt, publish.Drift.Adoption(s.Change.Change, adoptedAt(s.Change)))
	}
}

// clockSlack allows for OpenFGA's clock being ahead of NATS's, and for a write that was in flight.
const clockSlack = 10 * time.Second

// outlived reports whether a change is a write that a fact called for, which has since expired.
func outlived(v projection.View, s *suspect) bool {
	written := s.At
	if !s.certain {
		written = written.Add(-clockSlack)
	}
	return s.Present && expiredSince(v, s.Key, fact.At(written))
}

// expiredSince reports whether some fact of a tuple has expired, at some time or later.
func expiredSince(v projection.View, key tuple.Key, since fact.Time) bool {
	return slices.ContainsFunc(v.Explain(key), func(e projection.Evidence) bool {
		return e.Standing == projection.Expired && e.Fact.Expires >= since
	})
}

// adoptedAt is the time that leaves less access, of those that a change may have. A grant yields
// to a removal of the same second, and a removal ends a grant of the same second.
func adoptedAt(change fga.Change) time.Time {
	if change.Present {
		return change.At
	}
	return change.Latest()
}

// orderInDoubt reports whether what is made of a change rests on its place within its second.
func orderInDoubt(v projection.View, s *suspect, policy Policy) bool {
	if s.Present && v.SweptInDoubt(tuple.Stored{Key: s.Key, At: s.At}, s.Grain) {
		return true
	}
	opposed := s.verdict.Spoken && s.verdict.Present != s.Present
	cause := s.verdict.Cause.Time
	sameSecond := s.Grain > 0 && cause >= fact.At(s.At) && cause <= fact.At(s.Latest())
	return policy == Adopt && opposed && sameSecond
}

// mirrorsAnother reports whether a write only repeats another suspect under mirror rules. Such a
// copy is not adopted. It would come back once the rules stop mirroring, even if its original
// was revoked.
func (d *decision) mirrorsAnother(v projection.View, s *suspect) bool {
	if d.policy != Adopt || !s.Present || v.Rules.Datasource.MirrorTo == "" {
		return false
	}
	originalKey, mayBeCopy := v.Rules.Datasource.Original(s.Key)
	original := d.suspects[originalKey]
	return mayBeCopy && original != nil && original.Present
}

// followedOtherRules reports whether the rules have changed since a change was made, and some
// other set of them calls for it.
func followedOtherRules(v projection.View, s *suspect) bool {
	if !v.ChangedSince(fact.At(s.At)) || s.verdict.Present == s.Present {
		return false
	}
	callsForIt := func(era projection.View) bool { return era.Judge(s.Key).Present == s.Present }
	return slices.ContainsFunc(v.Eras(), callsForIt)
}

// driftOf returns the drift that a change left, or "" for none.
func driftOf(v projection.View, s *suspect) projection.Drift {
	switch {
	case s.Present:
		return v.Classify(tuple.Stored{Key: s.Key, Condition: s.Condition, At: s.At})
	case s.verdict.Present:
		return projection.Missing
	}
	return ""
}
