// Package history keeps the ledger abreast of the event stream: it folds the stream
// into the ledger, and notices when the stream has lost events that the ledger lacks.
// It also keeps the journal, which has what a rebuild needs and the events do not say.
package history

import (
	"context"
	"slices"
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

	// closed is the sequence up to which an event without a clearance gets none. A fold sets it.
	closed uint64
}

// New returns the history of a ledger. The store's model judges the events that it folds, and the
// ledger follows it.
func New(
	l *ledger.Ledger, store *fga.Store, b *broker.Broker, policy retry.Policy, log zerolog.Logger,
) History {
	l.Follow(store.Model)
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

// folding is one fold. Its History is a copy, so what it sets there holds only for that fold.
type folding struct {
	History
	Folded
	// unknownUntil is set where the consumer is lost. An event that had arrived by then may have
	// been rejected, and its dead letter dropped.
	unknownUntil time.Time
	// lostFormat is the latest whose clearances are lost, or 0. Of the events that need one of
	// those, removals are taken, and nothing else.
	lostFormat int
}

// fold merges the events from one sequence to another into the ledger. It writes
// nothing to the store. progress may be nil.
func (h History) fold(
	ctx context.Context, first, last uint64, progress func(Folded),
) (Folded, error) {
	if max(first, 1) > last {
		return Folded{}, nil
	}
	lost, err := h.clearancesLost()
	if err != nil {
		return Folded{}, err
	}
	f := &folding{History: h, lostFormat: lost}
	err = h.Retry.Do(ctx, "read the rejections", func(ctx context.Context) error {
		err := f.findFinished(ctx)
		if err == nil {
			err = f.foldRejections(ctx, last)
		}
		return broker.TerminalIfGone(err)
	})
	if err != nil {
		return Folded{}, err
	}
	// The span keeps its place, so a retry goes on from the page that failed.
	span := &broker.Span{Stream: h.Broker.EventStream(), First: first, Last: last}
	err = h.Retry.Do(ctx, "fold the stream into the ledger", func(ctx context.Context) error {
		err := h.Broker.Scan(ctx, span, func(page []broker.Message) error {
			if err := f.foldPage(ctx, page); err != nil {
				return err
			}
			retry.Pulse(ctx)
			if progress != nil {
				progress(f.Folded)
			}
			return nil
		})
		return broker.TerminalIfGone(err)
	})
	return f.Folded, err
}

// findFinished works out how much of the stream was judged before.
func (f *folding) findFinished(ctx context.Context) error {
	f.Finished = max(f.Finished, f.Position().Floor)
	consumer, err := f.Broker.ConsumerInfo(ctx)
	switch {
	case err == nil:
		f.Finished = max(f.Finished, consumer.AckFloor.Stream)
		if !f.Ledger.Header().Built {
			f.Delivered = consumer.Delivered.Stream
		}
	case broker.IsGone(err):
		f.unknownUntil, err = f.lettersWholeSince(ctx)
	}
	f.closed = f.Finished
	return err
}

func (h History) parseAll(page []broker.Message) []*intake.Item {
	items := make([]*intake.Item, len(page))
	for i, m := range page {
		items[i] = intake.Parse(h.Broker.Namespace, m)
	}
	return items
}

func (f *folding) foldPage(ctx context.Context, page []broker.Message) error {
	for _, m := range page {
		if !m.Arrived.After(f.unknownUntil) {
			f.closed = max(f.closed, m.Sequence)
		}
	}
	items := f.parseAll(page)
	facts, err := f.decide(ctx, items)
	if err != nil {
		return err
	}
	unsure := only(items, (*intake.Item).MayHaveBeenAccepted)
	if err := f.noteSkipped(ctx, unsure, "only an earlier model allows it"); err != nil {
		return err
	}
	skipped := 0
	for _, item := range items {
		facts = append(facts, item.Facts...)
		if item.Rejection != nil {
			skipped++
		}
	}
	changed, err := f.Ledger.Merge(ctx, facts)
	// A merge that fails may have stored some facts, and those are no news to the next try.
	f.Changed += changed
	if err != nil {
		return err
	}
	f.Events += len(items)
	f.Skipped += skipped
	if len(page) > 0 {
		f.lastArrival = page[len(page)-1].Arrived
	}
	return nil
}

func (f *folding) decide(ctx context.Context, items []*intake.Item) ([]fact.Fact, error) {
	clocks, err := f.Decide(ctx, items)
	if err != nil {
		return nil, err
	}
	vouches := func(item *intake.Item) bool {
		return item.Format() <= f.lostFormat && item.OnlyRemoves()
	}
	again, err := f.Clear(ctx, items, vouches)
	if err != nil || !again {
		return clocks, err
	}
	clocks, err = f.Decide(ctx, items)
	if err != nil {
		return nil, err
	}
	return clocks, f.keepClosed(ctx, items)
}

// keepClosed records the rejection of events that will never have a clearance. A new consumer
// may deliver them again, and their replica would then vouch for them.
func (f *folding) keepClosed(ctx context.Context, items []*intake.Item) error {
	var records []fact.Fact
	for _, item := range items {
		if item.AwaitsClearance() && item.Sequence <= f.closed {
			records = append(records, fact.Fact{Key: fact.RejectedKey(item.Fingerprint())})
		}
	}
	if len(records) == 0 {
		return nil
	}
	_, err := f.Ledger.Merge(ctx, records)
	return err
}

// foldRejections notes which events were rejected: those that are dead letters, and those whose
// letters were dropped. It comes first, so that a new ledger skips what the old one rejected,
// though the model may allow it by now.
func (h History) foldRejections(ctx context.Context, last uint64) error {
	cleared := map[string]bool{}
	for clearance, err := range h.Ledger.Clearances() {
		if err != nil {
			return err
		}
		for _, fingerprint := range clearance.Messages {
			cleared[fingerprint] = true
		}
	}
	var records []fact.Fact
	err := h.Broker.DeadLetters(ctx, 1, func(letter broker.DeadLetter) error {
		// A letter that was cut to fit does not show its event's format, or if it is well formed.
		item := intake.Parse(h.Broker.Namespace, letter.Original)
		unread := item.Format() > letter.Format ||
			(letter.Truncated && letter.Format < ledger.Format)
		if unread && cleared[letter.Fingerprint] {
			// Its replica had stalled, and another has answered the event.
			return nil
		}
		wellFormed := item.Rejection == nil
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
		items := h.parseAll(page)
		facts, err := h.Decide(ctx, items)
		if err != nil {
			return err
		}
		for _, item := range items {
			facts = append(facts, item.Facts...)
		}
		_, err = h.Ledger.Merge(ctx, facts)
		return err
	})
}

// FoldClocks keeps the first effective times of the events in a span, and nothing else. A replica
// needs those of the earlier events that others hold, or it could take a copy for the original.
func (h History) FoldClocks(
	ctx context.Context, first, last uint64, skip func(sequence uint64) bool,
) error {
	span := broker.Span{Stream: h.Broker.EventStream(), First: first, Last: last}
	return h.foldClocks(ctx, span, skip, func(untimed []*intake.Item) ([]*intake.Item, error) {
		return h.withoutUncleared(ctx, untimed)
	})
}

// withoutUncleared leaves out the items that an earlier worker may have rejected.
func (h History) withoutUncleared(
	ctx context.Context, items []*intake.Item,
) ([]*intake.Item, error) {
	uncleared, err := h.Uncleared(items)
	if err != nil || len(uncleared) == 0 {
		return items, err
	}
	if err := h.Ledger.Sync(ctx); err != nil {
		return nil, err
	}
	uncleared, err = h.Uncleared(uncleared)
	return only(items, func(item *intake.Item) bool {
		return !slices.Contains(uncleared, item)
	}), err
}

// foldClocks shows choose the untimed events of each page, and keeps the times of those it returns.
func (h History) foldClocks(
	ctx context.Context, span broker.Span, skip func(sequence uint64) bool,
	choose func(untimed []*intake.Item) ([]*intake.Item, error),
) error {
	var firsts []fact.FirstTime
	err := h.Broker.Scan(ctx, &span, func(page []broker.Message) error {
		var untimed []*intake.Item
		for _, m := range page {
			if skip(m.Sequence) {
				continue
			}
			if item := intake.ParseUntimed(h.Broker.Namespace, m); item != nil {
				untimed = append(untimed, item)
			}
		}
		chosen, err := choose(untimed)
		for _, item := range chosen {
			first, _ := item.Clock()
			firsts = append(firsts, first)
		}
		return err
	})
	if err != nil {
		return err
	}
	return h.KeepClocks(ctx, firsts)
}

// KeepClocks puts some first times in the ledger.
func (h History) KeepClocks(ctx context.Context, firsts []fact.FirstTime) error {
	var clocks []fact.Fact
	h.Ledger.Read(func(v projection.View) { clocks, _ = intake.Remember(v, firsts) })
	_, err := h.Ledger.Merge(ctx, clocks)
	return err
}
