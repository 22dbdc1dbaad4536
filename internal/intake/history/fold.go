// Package history keeps the ledger abreast of the event stream: it folds the stream
// into the ledger, and notices when the stream has lost events that the ledger lacks.
// It also keeps the journal, which has what a rebuild needs and the events do not say.
package history

import (
	"context"
	"time"

	"github.com/rs/zerolog"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// History reads one event stream for one ledger.
type History struct {
	intake.Intake
	Broker *broker.Broker
	Retry  retry.Policy
	Log    zerolog.Logger
}

// New returns the history of a ledger. The store's model judges the events that it folds.
func New(
	l *ledger.Ledger, store *fga.Store, b *broker.Broker, policy retry.Policy, log zerolog.Logger,
) History {
	return History{
		Intake: intake.Intake{Ledger: l, Store: store},
		Broker: b,
		Retry:  policy,
		Log:    log,
	}
}

// Folded counts what a fold met.
type Folded struct {
	Events int `json:"events"`
	// Skipped events are rejected, now or when they were first read.
	Skipped int `json:"skipped"`
	// Changed is the number of facts that were news to the ledger.
	Changed int `json:"facts_changed"`

	lastArrival time.Time
}

// fold merges the events from one sequence to another into the ledger. It writes
// nothing to the store. progress may be nil.
func (h History) fold(
	ctx context.Context, first, last uint64, progress func(Folded),
) (Folded, error) {
	var folded Folded
	if max(first, 1) > last {
		return folded, nil
	}
	err := h.Retry.Do(ctx, "read the rejections", func(ctx context.Context) error {
		// h is a copy, so Finished holds only for this fold.
		h.Finished = max(h.Finished, h.Position().Floor)
		consumer, err := h.Broker.ConsumerInfo(ctx)
		switch {
		case err == nil:
			h.Finished = max(h.Finished, consumer.AckFloor.Stream)
			if !h.Ledger.Header().Built {
				h.Delivered = consumer.Delivered.Stream
			}
		case !broker.IsGone(err):
			return err
		}
		return broker.TerminalIfGone(h.foldRejections(ctx, last))
	})
	if err != nil {
		return folded, err
	}
	// The span keeps its place, so a retry goes on from the page that failed.
	span := &broker.Span{Stream: h.Broker.EventStream(), First: first, Last: last}
	err = h.Retry.Do(ctx, "fold the stream into the ledger", func(ctx context.Context) error {
		err := h.Broker.Scan(ctx, span, func(page []broker.Message) error {
			if err := h.foldPage(ctx, page, &folded); err != nil {
				return err
			}
			retry.Pulse(ctx)
			if progress != nil {
				progress(folded)
			}
			return nil
		})
		return broker.TerminalIfGone(err)
	})
	return folded, err
}

func (h History) foldPage(ctx context.Context, page []broker.Message, folded *Folded) error {
	items := make([]*intake.Item, len(page))
	for i, m := range page {
		items[i] = intake.Parse(h.Broker.Namespace, m)
	}
	facts, err := h.Decide(ctx, items)
	if err != nil {
		return err
	}
	skipped := 0
	for _, item := range items {
		facts = append(facts, item.Facts...)
		if item.Rejection != nil {
			skipped++
		}
	}
	changed, err := h.Ledger.Merge(ctx, facts)
	// A merge that fails may have stored some facts, and those are no news to the next try.
	folded.Changed += changed
	if err != nil {
		return err
	}
	folded.Events += len(items)
	folded.Skipped += skipped
	if len(page) > 0 {
		folded.lastArrival = page[len(page)-1].Arrived
	}
	return nil
}

// foldRejections notes which events were rejected: those that are dead letters, and those whose
// letters were dropped. It comes first, so that a new ledger skips what the old one rejected,
// though the model may allow it by now.
func (h History) foldRejections(ctx context.Context, last uint64) error {
	var records []fact.Fact
	err := h.Broker.DeadLetters(ctx, 1, func(letter broker.DeadLetter) error {
		// A letter that was cut to fit does not show whether its event is well formed.
		wellFormed := intake.Parse(h.Broker.Namespace, letter.Original).Rejection == nil
		if !letter.Merged && (wellFormed || letter.Truncated) {
			records = append(records, fact.Fact{Key: fact.RejectedKey(letter.Fingerprint)})
		}
		return nil
	})
	if err != nil {
		return err
	}
	if _, err := h.Ledger.Merge(ctx, records); err != nil {
		return err
	}
	drops := &broker.Span{
		Stream:  h.Broker.EventStream(),
		Subject: h.Broker.EventSubject(events.TypeDeadLetterDropped),
		Last:    last,
	}
	return h.Broker.Scan(ctx, drops, func(page []broker.Message) error {
		return h.foldPage(ctx, page, &Folded{})
	})
}

// FoldClocks keeps the first effective times of the events in a span, and nothing else. A replica
// needs those of the earlier events that others hold, or it could take a copy for the original.
func (h History) FoldClocks(
	ctx context.Context, first, last uint64, skip func(sequence uint64) bool,
) error {
	var firsts []fact.FirstTime
	span := &broker.Span{Stream: h.Broker.EventStream(), First: first, Last: last}
	err := h.Broker.Scan(ctx, span, func(page []broker.Message) error {
		for _, m := range page {
			if skip(m.Sequence) {
				continue
			}
			if clock, needed := intake.ClockOf(h.Broker.Namespace, m); needed {
				firsts = append(firsts, clock)
			}
		}
		return nil
	})
	if err != nil {
		return err
	}
	var clocks []fact.Fact
	h.Ledger.Read(func(v projection.View) { clocks, _ = intake.Remember(v, firsts) })
	_, err = h.Ledger.Merge(ctx, clocks)
	return err
}
