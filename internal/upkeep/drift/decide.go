package drift

import (
	"context"
	"slices"
	"time"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// maxDecisions bounds one tick's reads, so that the lease is renewed during a flood of changes.
const maxDecisions = 500

// suspect is a direct change that the policy has yet to act on.
type suspect struct {
	direct
	// verdict is what the ledger said when the stream ended at streamEnd. staged says that they are set.
	verdict   projection.Verdict
	streamEnd uint64
	staged    bool
}

// decide acts on the suspects that are ripe.
//
// A store that differs from the ledger may only be behind it, and adopting such a tuple
// would undo a revocation. So a difference counts once every event that was in the
// stream is finished, no unconfirmed write explains it, and the verdict has not moved.
// Enforcing needs no such wait, since it only writes what the ledger wants.
func (w *Watch) decide(ctx context.Context) error {
	if len(w.suspects) == 0 {
		return nil
	}
	ripe, err := w.ripen(ctx)
	if w.stuck = len(ripe) == 0; err != nil || w.stuck {
		return err
	}
	keys := make([]tuple.Key, len(ripe))
	for i, s := range ripe {
		keys[i] = s.Key
	}
	states, err := w.Store.States(ctx, retry.Once, keys)
	if err != nil {
		return err
	}
	if err := w.Ledger.Sync(ctx); err != nil {
		return err
	}

	var (
		actions actions
		decided = map[*suspect]projection.Drift{}
		gap     = w.Ledger.Header().Gap != ""
	)
	w.Ledger.Read(func(v projection.View) {
		for i, s := range ripe {
			if s.staged = v.Judge(s.Key) == s.verdict; !s.staged {
				continue
			}
			// Otherwise a later change has overtaken this one, and is decided in its turn.
			if decided[s] = ""; states[i] == s.State {
				decided[s] = driftOf(v, s)
				// With history missing, a write of unknown author may be one that a lost event called for.
				if (s.certain || !gap || !s.Present) && !w.mirrorsAnother(v, s) {
					actions.add(v, w.Store.Model(), w.Policy, s, decided[s])
				}
			}
		}
	})
	if gap {
		// A ledger that lacks history repairs nothing.
		actions.undo = nil
	}
	if _, err := w.Settler(retry.Once).Settle(ctx, actions.undo); err != nil {
		return err
	}
	if err := w.publish(ctx, actions.adopt); err != nil {
		return err
	}
	for s, kind := range decided {
		w.close(s, kind)
	}
	return nil
}

// ripen closes the suspects that left no drift, and returns those that can be decided now.
func (w *Watch) ripen(ctx context.Context) ([]*suspect, error) {
	var unstaged, ripe, harmless []*suspect
	w.Ledger.Read(func(v projection.View) {
		for _, s := range w.suspects {
			if s.staged {
				continue
			}
			if s.verdict = v.Judge(s.Key); s.verdict.State == s.State && (s.verdict.Spoken || !s.certain) {
				harmless = append(harmless, s)
			} else {
				unstaged = append(unstaged, s)
			}
		}
	})
	for _, s := range harmless {
		w.close(s, "")
	}
	if len(w.suspects) == 0 {
		return nil, nil
	}
	stream, err := w.Broker.StreamInfo(ctx, w.Broker.EventStream())
	if err != nil {
		return nil, err
	}
	for _, s := range unstaged {
		s.streamEnd, s.staged = stream.State.LastSeq, true
	}
	consumer, err := w.Broker.ConsumerInfo(ctx)
	if err != nil {
		return nil, err
	}
	if err := w.Ledger.Sync(ctx); err != nil {
		return nil, err
	}
	unconfirmed := map[ledger.Attempt]bool{}
	for _, write := range w.Ledger.Writes() {
		for _, attempt := range write.Attempts() {
			unconfirmed[attempt] = true
		}
	}
	for _, s := range w.suspects {
		settled := broker.Finished(consumer, s.streamEnd) && !unconfirmed[ledger.AttemptOf(s.Change.Change)]
		if (settled || w.Policy == Enforce) && len(ripe) < maxDecisions {
			ripe = append(ripe, s)
		}
	}
	return ripe, nil
}

// mirrorsAnother reports whether a write only repeats another under mirror rules. Adopted
// by itself, the copy would come back once the rules stop mirroring, though its original was revoked.
func (w *Watch) mirrorsAnother(v projection.View, s *suspect) bool {
	original, couldBe := v.Rules.Datasource.Original(s.Key)
	twin := w.suspects[original]
	return w.Policy == Adopt && s.Present && couldBe && v.Rules.Datasource.MirrorTo != "" && twin != nil && twin.Present
}

// followedOtherRules reports whether a change is what some rules call for that may have held when it was made.
func followedOtherRules(v projection.View, s *suspect) bool {
	calledFor := func(era projection.View) bool { return era.Judge(s.Key).Present == s.Present }
	return v.ChangedSince(fact.At(s.At)) && s.verdict.Present != s.Present && slices.ContainsFunc(v.Eras(), calledFor)
}

func driftOf(v projection.View, s *suspect) projection.Drift {
	switch {
	case s.Present:
		return v.Classify(tuple.Stored{Key: s.Key, Condition: s.Condition, At: s.At})
	case s.verdict.Present:
		return projection.Missing
	}
	return ""
}

// actions is what the policy does about some suspects.
type actions struct {
	undo  []tuple.Key
	adopt []events.Event
}

func (a *actions) add(v projection.View, live *model.Model, policy Policy, s *suspect, kind projection.Drift) {
	undoable := kind == projection.Missing || kind == projection.Lingering
	_, swept := v.SweptBy(tuple.Stored{Key: s.Key, At: time.Unix(0, 0)})
	switch {
	case policy == Report:
	case policy == Enforce, v.Rules.Datasource.IsLink(s.Key):
		// A link goes only with its datasource, so its removal is never adopted.
		if undoable {
			a.undo = append(a.undo, s.Key)
		}
	case !s.certain && followedOtherRules(v, s):
		// It is likely tuplesync's own. Adopted, it would outlast the rules and the fact that called for it.
	case kind == "" && swept:
		// This is what a sweep does, and a removal timed now could end a later grant that is on its way.
	case !s.Present && !s.verdict.Spoken && live.ForbidsAlways(s.Key) != nil:
		// Someone has tidied up after a change of model. As an event, that would be rejected as a typo.
	default:
		a.adopt = append(a.adopt, publish.Drift.Adoption(s.Change.Change, s.At))
	}
}

func (w *Watch) close(s *suspect, kind projection.Drift) {
	delete(w.suspects, s.Key)
	level, label := zerolog.WarnLevel, string(kind)
	switch {
	case kind == "" && !s.certain:
		return
	case kind == "":
		level, label = zerolog.InfoLevel, "none"
	case kind == projection.Foreign:
		level = zerolog.InfoLevel
	}
	w.Metrics.DirectChanges.WithLabelValues(label).Inc()
	w.Audit.Direct(s.Change.Change, level, label, string(w.Policy))
}
