package history

import (
	"context"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// restartedKey, in the stream's metadata, outlives a ledger that is lost later.
const restartedKey = "tuplesync.restarted"

// StreamGap says which events a stream no longer holds, or "" when it has them all.
func StreamGap(stream *jetstream.StreamInfo) string {
	switch state := stream.State; {
	case state.FirstSeq > 1:
		return fmt.Sprintf("events 1 to %d have left the stream", state.FirstSeq-1)
	case state.Msgs < state.LastSeq:
		return fmt.Sprintf("%d events were deleted from the stream", state.LastSeq-state.Msgs)
	case stream.Config.Metadata[restartedKey] != "":
		return "the stream was recreated, and the events of the one before it are gone"
	}
	return ""
}

// CheckUnread raises the alarm if events left the stream before anyone merged them.
// own is this replica's position, which the shared one may not have reached yet.
func (h History) CheckUnread(ctx context.Context, stream *jetstream.StreamInfo, own Position) error {
	unread := func() (first uint64, lost bool) {
		merged := h.Position().Max(own).Merged
		return merged + 1, stream.State.FirstSeq > merged+1
	}
	if _, lost := unread(); !lost {
		return nil
	}
	if err := h.Ledger.Sync(ctx); err != nil {
		return err
	}
	first, lost := unread()
	if !lost {
		return nil
	}
	last := stream.State.FirstSeq - 1
	if err := h.noteGap(ctx, fmt.Sprintf("events %d to %d expired or were purged unread", first, last)); err != nil {
		return err
	}
	return h.Advance(ctx, Position{Merged: last, MergedAt: stream.Created})
}

// checkHoles raises the alarm for events past the bookmark that were deleted one by one, or
// purged by subject. It returns the last of them.
func (h History) checkHoles(ctx context.Context, stream *jetstream.StreamInfo) (lastHole uint64, err error) {
	state := stream.State
	if state.Msgs+max(state.FirstSeq, 1) > state.LastSeq {
		return 0, nil
	}
	next, holes := h.Position().Merged+1, uint64(0)
	reach := func(sequence uint64) {
		if sequence > next {
			holes, lastHole = holes+sequence-next, sequence-1
		}
		next = sequence + 1
	}
	span := &broker.Span{Stream: stream.Config.Name, First: next, Last: state.LastSeq}
	if err := h.Broker.Scan(ctx, span, func(page []broker.Message) error {
		for _, m := range page {
			reach(m.Sequence)
		}
		return nil
	}); err != nil {
		return 0, err
	}
	reach(state.LastSeq + 1)
	if holes == 0 {
		return 0, nil
	}
	return lastHole, h.noteGap(ctx, fmt.Sprintf("%d events that the ledger lacks were deleted from the stream", holes))
}

// checkEarlierStreams raises the alarm if some ledger got further than this one in a stream that is gone.
func (h History) checkEarlierStreams(ctx context.Context, stream *jetstream.StreamInfo, reached []Position) error {
	for _, position := range reached {
		held := positionNote.Get(h.Ledger)
		if !position.Outside(stream) || !position.MergedAt.After(held.Value.MergedAt) {
			continue
		}
		if err := h.noteGap(ctx, "the stream was recreated, and the ledger lacks the last events of the one before it"); err != nil {
			return err
		}
		if err := positionNote.Swap(ctx, h.Ledger, Position{MergedAt: position.MergedAt}, held.Revision); err != nil {
			return err
		}
	}
	return nil
}

func (h History) noteGap(ctx context.Context, gap string) error {
	h.Log.Error().Str("gap", gap).
		Msg("history is missing, so nothing is repaired: publish those events again, then run `tuplesync repair --apply --accept-gap`")
	return h.Ledger.UpdateHeader(ctx, func(header *ledger.Header) { header.Gap = gap })
}
