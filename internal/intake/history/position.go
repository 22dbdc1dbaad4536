package history

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"github.com/tuplesync/tuplesync/internal/edge/ledger"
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

const positionNote = ledger.Note[Position]("position")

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
