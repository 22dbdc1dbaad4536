package drift

import (
	"context"
	"time"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// maxDecisions bounds one tick's reads, so that the lease is renewed during a flood of changes.
const maxDecisions = 500

// readPolicy sits out a limit on reads per second. A tick that gave up would start its reads again,
// and never get to the last.
var readPolicy = retry.Policy{Patience: 4 * time.Second}

// suspect is a direct change that the policy has yet to act on.
type suspect struct {
	direct
	// waiting says that verdict and streamEnd are set. The suspect is ripe once every event up
	// to streamEnd is finished.
	waiting bool
	// verdict is what the ledger said when the stream ended at streamEnd.
	verdict   projection.Verdict
	streamEnd uint64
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
	w.stuck = len(ripe) == 0
	if err != nil || w.stuck {
		return err
	}
	keys := make([]tuple.Key, len(ripe))
	for i, s := range ripe {
		keys[i] = s.Key
	}
	states, err := w.Store.States(ctx, readPolicy, keys)
	if err != nil {
		return err
	}
	if err := w.Ledger.Sync(ctx); err != nil {
		return err
	}

	d := decision{
		policy:      w.Policy,
		hasGap:      w.Ledger.Header().Gap != "",
		gapAccepted: gapAcceptedNote.Get(w.Ledger).Value,
		suspects:    w.suspects,
		decided:     map[*suspect]projection.Drift{},
	}
	w.Ledger.Read(func(v projection.View) {
		for i, s := range ripe {
			d.consider(v, w.Store.Model(), s, states[i])
		}
	})
	if _, err := w.Settler(retry.Once).Settle(ctx, d.undo); err != nil {
		return err
	}
	if err := w.publish(ctx, d.adopt); err != nil {
		return err
	}
	for _, s := range d.inDoubt {
		w.Log.Warn().Stringer("tuple", s.Key).
			Msg("a direct change fell in the same second as an event, and the store's times are " +
				"whole seconds, so the removal counts as the later: " +
				"if the tuple is wanted, grant it by an event")
	}
	for s, kind := range d.decided {
		w.close(s, kind)
	}
	return nil
}

// ripen closes the suspects that left no drift, and returns those that can be decided now.
func (w *Watch) ripen(ctx context.Context) ([]*suspect, error) {
	fresh := w.judgeFresh()
	if len(w.suspects) == 0 {
		return nil, nil
	}
	stream, err := w.Broker.StreamInfo(ctx, w.Broker.EventStream())
	if err != nil {
		return nil, err
	}
	for _, s := range fresh {
		s.streamEnd = stream.State.LastSeq
		s.waiting = true
	}
	consumer, err := w.Broker.ConsumerInfo(ctx)
	if err != nil {
		return nil, err
	}
	if err := w.Ledger.Sync(ctx); err != nil {
		return nil, err
	}
	unconfirmed := w.unconfirmedAttempts()
	var ripe []*suspect
	for _, s := range w.suspects {
		mayBeOurs := unconfirmed[ledger.AttemptOf(s.Change.Change)]
		settled := broker.Finished(consumer, s.streamEnd) && !mayBeOurs
		if (settled || w.Policy == Enforce) && len(ripe) < maxDecisions {
			ripe = append(ripe, s)
		}
	}
	return ripe, nil
}

// judgeFresh gives a verdict to each suspect that is not yet waiting. It closes those that are
// harmless, and returns the rest.
func (w *Watch) judgeFresh() (fresh []*suspect) {
	var harmless []*suspect
	w.Ledger.Read(func(v projection.View) {
		for _, s := range w.suspects {
			if s.waiting {
				continue
			}
			s.verdict = v.Judge(s.Key)
			if s.harmless() {
				harmless = append(harmless, s)
			} else {
				fresh = append(fresh, s)
			}
		}
	})
	for _, s := range harmless {
		w.close(s, "")
	}
	return fresh
}

// harmless reports whether the change left its tuple as the ledger wants it. Someone else's
// delete of a foreign tuple does that too, but the policy may have to adopt it.
func (s *suspect) harmless() bool {
	return s.verdict.State == s.State && (s.verdict.Spoken || !s.certain)
}

func (w *Watch) unconfirmedAttempts() map[ledger.Attempt]bool {
	unconfirmed := map[ledger.Attempt]bool{}
	for _, write := range w.Ledger.Writes() {
		for _, attempt := range write.Attempts() {
			unconfirmed[attempt] = true
		}
	}
	return unconfirmed
}

// close drops a suspect, and records the drift that it left. kind is "" for none.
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
