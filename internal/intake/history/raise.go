package history

import (
	"context"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/intake"
)

// maxClearedAtOnce keeps a clearance smaller than the header, which any limit of NATS must allow.
const maxClearedAtOnce = 64

// Clear comes between Decide and the merge. If an event needs a later format, and no earlier
// worker can have rejected it, Clear raises the format and gives the event a clearance. It reports
// whether the items must be decided again.
//
// No worker has rejected an event that was never delivered. vouches names others that may be
// cleared unless they are dead letters, such as those that this replica is to answer.
func (h History) Clear(
	ctx context.Context, items []*intake.Item, vouches func(*intake.Item) bool,
) (again bool, err error) {
	waiting := only(items, (*intake.Item).AwaitsClearance)
	if len(waiting) == 0 {
		return false, nil
	}
	// Another replica may have cleared them.
	if err := h.Ledger.Sync(ctx); err != nil {
		return false, err
	}
	waiting, err = h.Uncleared(waiting)
	if err == nil && len(waiting) > 0 {
		err = h.clearWaiting(ctx, waiting, only(waiting, vouches))
	}
	return true, err
}

func only(items []*intake.Item, keep func(*intake.Item) bool) (kept []*intake.Item) {
	for _, item := range items {
		if keep(item) {
			kept = append(kept, item)
		}
	}
	return kept
}

// clearWaiting clears those of the waiting items that may be. vouched is some of them.
func (h History) clearWaiting(ctx context.Context, waiting, vouched []*intake.Item) error {
	underWay, err := h.underWay(ctx)
	if err != nil {
		return err
	}
	undelivered := only(waiting, func(item *intake.Item) bool {
		return item.Sequence > underWay.Last
	})
	if len(undelivered)+len(vouched) == 0 {
		return nil
	}
	letters, err := h.readLetters(ctx)
	if err != nil {
		return err
	}
	vouched = slices.DeleteFunc(vouched, letters.mayHave)
	format := ledger.FirstFormat
	for _, item := range slices.Concat(undelivered, vouched) {
		format = max(format, item.Format())
	}
	if err := h.raise(ctx, format, letters); err != nil {
		return err
	}
	vouched, err = h.Uncleared(vouched)
	if err != nil {
		return err
	}
	for chunk := range slices.Chunk(vouched, maxClearedAtOnce) {
		clearance := ledger.Clearance{Format: format}
		for _, item := range chunk {
			clearance.Messages = append(clearance.Messages, item.Fingerprint())
		}
		if err := h.keepClearance(ctx, clearance); err != nil {
			return err
		}
	}
	return nil
}

// raise stops the workers of earlier formats, and then clears all that none of them was given.
// They catch up with the ledger before they answer an event, so they answer none of those.
func (h History) raise(ctx context.Context, format int, letters deadLetters) error {
	opened, err := h.openFormat()
	if err != nil || opened >= format {
		return err
	}
	err = h.Ledger.UpdateHeader(ctx, func(header *ledger.Header) {
		header.Format = max(header.Format, format)
	})
	if err != nil {
		return err
	}
	h.Log.Warn().Int("format", format).Msg("an event needs a later format of the ledger, " +
		"which is now raised: replicas of an earlier release stop, and must be upgraded")
	underWay, err := h.underWay(ctx)
	if err != nil {
		return err
	}
	stream, err := h.Broker.StreamInfo(ctx, h.Broker.EventStream())
	if err != nil {
		return err
	}
	if err := h.foldUnclearedClocks(ctx, underWay, letters); err != nil {
		return err
	}
	return h.keepClearance(ctx, ledger.Clearance{
		Format: format,
		After:  underWay.Last,
		Since:  later(stream.State.LastTime, stream.Created).UTC(),
	})
}

// openFormat returns the latest format that has an open clearance, or else the first.
func (h History) openFormat() (int, error) {
	format := ledger.FirstFormat
	for clearance, err := range h.Ledger.Clearances() {
		if err != nil {
			return 0, err
		}
		if clearance.IsOpen() {
			format = max(format, clearance.Format)
		}
	}
	return format, nil
}

// underWay returns the events that some replica may have been given, and may not have finished.
func (h History) underWay(ctx context.Context) (broker.Span, error) {
	position := h.Position()
	finished, delivered := max(h.Finished, h.closed, position.Floor), position.Merged
	delivered = max(delivered, h.Reached)
	consumer, err := h.Broker.ConsumerInfo(ctx)
	switch {
	case err == nil:
		finished = max(finished, consumer.AckFloor.Stream)
		delivered = max(delivered, consumer.Delivered.Stream)
	case !broker.IsGone(err):
		return broker.Span{}, err
	}
	stream := h.Broker.EventStream()
	return broker.Span{Stream: stream, First: finished + 1, Last: max(finished, delivered)}, nil
}

// foldUnclearedClocks keeps the first times of the events that their replicas have yet to clear.
// Otherwise a copy of a grant could pass for the original, and outrank a revoke between the two.
// It leaves out those that only remove, since a copy of one is safer with its own time.
func (h History) foldUnclearedClocks(
	ctx context.Context, span broker.Span, letters deadLetters,
) error {
	skipNone := func(uint64) bool { return false }
	return h.foldClocks(ctx, span, skipNone, func(untimed []*intake.Item) ([]*intake.Item, error) {
		return only(untimed, func(item *intake.Item) bool {
			return item.NeedsClearance() && !item.OnlyRemoves() && !letters.mayHave(item) &&
				!h.isRejected(item)
		}), nil
	})
}

func (h History) isRejected(item *intake.Item) (recorded bool) {
	h.Ledger.Read(func(v projection.View) {
		_, recorded = v.Facts.Get(fact.RejectedKey(item.Fingerprint()))
	})
	return recorded
}

// deadLetters is what the dead-letter stream shows of earlier rejections.
type deadLetters struct {
	fingerprints map[string]bool
	// wholeSince is as lettersWholeSince returns it.
	wholeSince time.Time
}

func (h History) readLetters(ctx context.Context) (letters deadLetters, err error) {
	letters.fingerprints = map[string]bool{}
	err = h.Broker.DeadLetters(ctx, 1, func(letter broker.DeadLetter) error {
		letters.fingerprints[letter.Fingerprint] = true
		return nil
	})
	if err == nil {
		letters.wholeSince, err = h.lettersWholeSince(ctx)
	}
	return letters, broker.TerminalIfGone(err)
}

// mayHave reports whether an event that is not acknowledged has a dead letter, or may have had one.
// That doubt never holds up one that only removes.
func (d deadLetters) mayHave(item *intake.Item) bool {
	mayBeDropped := item.Redelivered && !item.OnlyPostponed && !item.Arrived.After(d.wholeSince)
	return d.fingerprints[item.Fingerprint()] || (mayBeDropped && !item.OnlyRemoves())
}

// lettersWholeSince returns a time. An event that arrived after it and was rejected still has its
// dead letter.
func (h History) lettersWholeSince(ctx context.Context) (time.Time, error) {
	info, err := h.Broker.StreamInfo(ctx, h.Broker.DeadLetterStream())
	switch {
	case err != nil:
		return time.Time{}, err
	case info.State.Msgs == info.State.LastSeq:
		return info.Created, nil
	case info.State.LastTime.IsZero():
		// A stream that was emptied may forget when its last letter came.
		return info.TimeStamp, nil
	}
	return later(info.State.LastTime, info.Created), nil
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
