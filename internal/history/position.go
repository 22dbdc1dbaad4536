package history

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nats-io/nats.go/jetstream"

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

func (h History) noteGap(ctx context.Context, gap string) error {
	h.Log.Error().Str("gap", gap).Msg("history is missing, so repair deletes nothing: publish those events again, then run `tuplesync repair --apply --accept-gap`")
	return h.Ledger.UpdateHeader(ctx, func(header *ledger.Header) { header.Gap = gap })
}
