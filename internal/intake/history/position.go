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
	// Merged is the highest sequence that is in the ledger. MergedAt is when that event arrived.
	Merged   uint64    `json:"merged"`
	MergedAt time.Time `json:"merged_at"`
}

const positionNote = ledger.Note[Position]("position")

// ErrStreamReplaced says that the event stream is not the one that was being read.
var ErrStreamReplaced = errors.New("the event stream was recreated")

// Position returns the position that the replicas share.
func (h History) Position() Position { return positionNote.Get(h.Ledger).Value }

// Advance moves the shared position forward to p, where it is behind.
func (h History) Advance(ctx context.Context, p Position) error {
	held := positionNote.Get(h.Ledger)
	if p.Floor <= held.Value.Floor && p.Merged <= held.Value.Merged {
		return nil
	}
	err := positionNote.Swap(ctx, h.Ledger, held.Value.Max(p), held.Revision)
	return ledger.UnlessConflict(err)
}

// Max returns the further of two positions in one stream.
func (p Position) Max(other Position) Position {
	p.Floor = max(p.Floor, other.Floor)
	if other.Merged > p.Merged {
		p.Merged = other.Merged
		p.MergedAt = other.MergedAt
	}
	return p
}

// Outside reports whether p was taken in an earlier stream of the same name.
func (p Position) Outside(stream *jetstream.StreamInfo) bool {
	pastTheEnd := stream.State.LastSeq < max(p.Merged, p.Floor)
	createdLater := p.Merged > 0 && stream.Created.After(p.MergedAt)
	// A stream that still holds an event from that time is the same one, whenever it was created.
	startsLater := stream.State.Msgs == 0 || stream.State.FirstTime.After(p.MergedAt)
	return pastTheEnd || (createdLater && startsLater)
}
