package history

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/ledger"
)

// Position is how far the replicas have got in the event stream. It is a bookmark and
// never a version, since sequences start again when a stream is recreated.
type Position struct {
	// Floor is the sequence up to which every event is finished.
	Floor uint64 `json:"floor"`
	// Merged is the highest sequence that is in the ledger, and MergedAt is when that event arrived.
	Merged   uint64    `json:"merged"`
	MergedAt time.Time `json:"merged_at"`
}

const (
	positionNote = ledger.Note[Position]("position")
	// restartedKey, in the stream's metadata, outlives a ledger that is lost later.
	restartedKey = "tuplesync.restarted"
)

// ErrStreamReplaced says that the event stream is not the one that was being read.
var ErrStreamReplaced = errors.New("the event stream was recreated")

// Position returns the shared bookmark.
func (h History) Position() Position { return positionNote.Get(h.Ledger).Value }

// Advance moves the shared bookmark forward to p, where it is behind.
func (h History) Advance(ctx context.Context, p Position) error {
	held := positionNote.Get(h.Ledger)
	if p.Floor <= held.Value.Floor && p.Merged <= held.Value.Merged {
		return nil
	}
	return ledger.UnlessConflict(positionNote.Swap(ctx, h.Ledger, held.Value.Max(p), held.Revision))
}

// Max returns the further of two positions in one stream.
func (p Position) Max(other Position) Position {
	if p.Floor = max(p.Floor, other.Floor); other.Merged > p.Merged {
		p.Merged, p.MergedAt = other.Merged, other.MergedAt
	}
	return p
}

// Outside reports whether p was taken in an earlier stream of the same name.
func (p Position) Outside(stream *jetstream.StreamInfo) bool {
	startsLater := stream.State.Msgs == 0 || stream.State.FirstTime.After(p.MergedAt)
	return stream.State.LastSeq < max(p.Merged, p.Floor) || (p.Merged > 0 && stream.Created.After(p.MergedAt) && startsLater)
}

// Missing says which events a stream no longer holds, or "" when it has them all.
func Missing(stream *jetstream.StreamInfo) string {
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

func (h History) noteGap(ctx context.Context, gap string) error {
	h.Log.Error().Str("gap", gap).Msg("history is missing, so nothing is deleted for lingering: publish those events again, then run `tuplesync repair --apply --accept-gap`")
	return h.Ledger.UpdateHeader(ctx, func(header *ledger.Header) { header.Gap = gap })
}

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
	_, err := h.Fold(ctx, first, last, nil)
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
	folded, err := h.Fold(ctx, 1, stream.State.LastSeq, progress)
	if err != nil || built {
		return folded, err
	}
	return folded, h.Retry.Do(ctx, "mark the ledger as built", func(ctx context.Context) error {
		if gap := Missing(stream); gap != "" {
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
