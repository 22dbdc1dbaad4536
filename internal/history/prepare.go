package history

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/ledger"
)

// Prepare makes the ledger fit to write from. A new one gets the whole stream, so that no
// old grant is written before its revocation is known. Any other gets the events after its
// bookmark that were already delivered, which are many if it was restored from a backup.
func (h History) Prepare(ctx context.Context) error {
	var first, last uint64
	var stream *jetstream.StreamInfo
	built := h.Ledger.Header().Built
	if err := h.Retry.Do(ctx, "look at the stream", func(ctx context.Context) (err error) {
		// The bookmark is read first, or a busy replica could move it past the end that is read next.
		held := positionNote.Get(h.Ledger)
		if stream, err = h.Broker.StreamInfo(ctx, h.Broker.EventStream()); err != nil || !built {
			return broker.TerminalIfGone(err)
		}
		first, last, err = h.unfolded(ctx, stream, held)
		return err
	}); err != nil {
		return err
	}
	if !built {
		_, err := h.Rebuild(ctx, stream, nil)
		return err
	}
	_, err := h.fold(ctx, first, last, nil)
	return err
}

func (h History) unfolded(ctx context.Context, stream *jetstream.StreamInfo, held ledger.Noted[Position]) (first, last uint64, err error) {
	if held.Value.Outside(stream) {
		h.Log.Warn().Msg("the event stream was recreated: events that the old one held unread are lost, and the ledger is now the only record of the rest")
		config := stream.Config
		config.Metadata = map[string]string{restartedKey: "true"}
		maps.Copy(config.Metadata, stream.Config.Metadata)
		if _, err := h.Broker.JS.UpdateStream(ctx, config); err != nil {
			h.Log.Warn().Err(err).Msg("the stream could not be marked as incomplete")
		}
		if err := positionNote.Swap(ctx, h.Ledger, Position{}, held.Revision); err != nil {
			return 0, 0, err
		}
	}
	if err := h.CheckUnread(ctx, stream, Position{}); err != nil {
		return 0, 0, err
	}
	consumer, err := h.Broker.ConsumerInfo(ctx)
	if broker.IsGone(err) {
		// The next consumer starts at the bookmark. It is folded all the same, since
		// the store may already hold what a restored ledger has yet to learn.
		return h.Position().Floor + 1, stream.State.LastSeq, nil
	}
	if err != nil {
		return 0, 0, err
	}
	return h.Position().Floor + 1, consumer.Delivered.Stream, nil
}

// Rebuild folds the whole stream. A ledger that had no other source is then marked as
// built, and as having a gap if the stream has one.
func (h History) Rebuild(ctx context.Context, stream *jetstream.StreamInfo, progress func(Folded)) (Folded, error) {
	built := h.Ledger.Header().Built
	if !built && stream.State.LastSeq > 0 {
		h.Log.Info().Uint64("events", stream.State.Msgs).Msg("the ledger is new: building it from the stream before any write")
	}
	folded, err := h.fold(ctx, 1, stream.State.LastSeq, progress)
	if err != nil || built {
		return folded, err
	}
	return folded, h.Retry.Do(ctx, "mark the ledger as built", func(ctx context.Context) error {
		if gap := StreamGap(stream); gap != "" {
			if err := h.noteGap(ctx, gap); err != nil {
				return err
			}
		}
		if err := h.Advance(ctx, Position{Merged: stream.State.LastSeq, MergedAt: slices.MaxFunc([]time.Time{stream.State.LastTime, stream.Created}, time.Time.Compare)}); err != nil {
			return err
		}
		return h.Ledger.UpdateHeader(ctx, func(header *ledger.Header) { header.Built = true })
	})
}
