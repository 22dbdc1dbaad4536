package history

import (
	"context"
	"fmt"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// restartedKey marks a stream that was recreated. It is in the stream's own metadata, so that it
// is still known if the ledger is lost later.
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
func (h History) CheckUnread(
	ctx context.Context, stream *jetstream.StreamInfo, own Position,
) error {
	unread := func() (first uint64, lost bool) {
		merged := h.Position().Max(own).Merged
		return merged + 1, stream.State.FirstSeq > merged+1
	}
	if _, lost := unread(); !lost {
		return nil
	}
	// Another replica may have merged them, and its position may not have arrived here yet.
	if err := h.Ledger.Sync(ctx); err != nil {
		return err
	}
	first, lost := unread()
	if !lost {
		return nil
	}
	last := stream.State.FirstSeq - 1
	gap := fmt.Sprintf("events %d to %d expired or were purged unread", first, last)
	if err := h.noteGap(ctx, gap); err != nil {
		return err
	}
	return h.Advance(ctx, Position{Merged: last, MergedAt: stream.Created})
}

// checkHoles raises the alarm for events past the shared position that were deleted one by one, or
// purged by subject. It returns the sequence of the last of them, or 0.
func (h History) checkHoles(ctx context.Context, stream *jetstream.StreamInfo) (uint64, error) {
	state := stream.State
	unbroken := state.Msgs+max(state.FirstSeq, 1) > state.LastSeq
	if unbroken {
		return 0, nil
	}
	found := holes{next: h.Position().Merged + 1}
	span := &broker.Span{Stream: stream.Config.Name, First: found.next, Last: state.LastSeq}
	err := h.Broker.Scan(ctx, span, func(page []broker.Message) error {
		for _, m := range page {
			found.reach(m.Sequence)
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	// The stream's last events may be holes too.
	found.reach(state.LastSeq + 1)
	if found.count == 0 {
		return 0, nil
	}
	gap := fmt.Sprintf("%d events that the ledger lacks were deleted from the stream", found.count)
	return found.last, h.noteGap(ctx, gap)
}

// holes counts the sequences that a scan skips.
type holes struct {
	// next is the sequence that should come next.
	next        uint64
	count, last uint64
}

func (h *holes) reach(sequence uint64) {
	if sequence > h.next {
		h.count += sequence - h.next
		h.last = sequence - 1
	}
	h.next = sequence + 1
}

// checkEarlierStreams raises the alarm if some ledger got further than this one in a stream that
// is gone. reached has the journal's positions.
func (h History) checkEarlierStreams(
	ctx context.Context, stream *jetstream.StreamInfo, reached []Position,
) error {
	const gap = "the stream was recreated, " +
		"and the ledger lacks the last events of the one before it"
	for _, position := range reached {
		held := positionNote.Get(h.Ledger)
		if !position.Outside(stream) || !position.MergedAt.After(held.Value.MergedAt) {
			continue
		}
		if err := h.noteGap(ctx, gap); err != nil {
			return err
		}
		// Taking its time keeps the same gap from being raised again.
		start := Position{MergedAt: position.MergedAt}
		if err := positionNote.Swap(ctx, h.Ledger, start, held.Revision); err != nil {
			return err
		}
	}
	return nil
}

func (h History) noteGap(ctx context.Context, gap string) error {
	h.Log.Error().Str("gap", gap).Msg("history is missing, so nothing is repaired: " +
		"publish those events again, then run `tuplesync repair --apply --accept-gap`")
	return h.Ledger.UpdateHeader(ctx, func(header *ledger.Header) { header.Gap = gap })
}
