package warn

import (
	"context"
	"fmt"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

// ShownCopies is how many copies stand for a mirror.
const ShownCopies = 3

// Mirror is the sign that a store repeats tuples which the rules pass on through a link.
// A revoke then leaves the copy, which is foreign.
type Mirror struct {
	// Copies has a few of them, and is empty unless the store looks mirrored.
	Copies []tuple.Key `json:"copies,omitzero"`
	Remedy string      `json:"remedy,omitempty"`
}

// NewMirror returns the zero Mirror for no copies.
func NewMirror(copies []tuple.Key) Mirror {
	if len(copies) == 0 {
		return Mirror{}
	}
	return Mirror{
		Copies: copies[:min(len(copies), ShownCopies)],
		Remedy: fmt.Sprintf("remove the copies with `tuplesync backfill links`, "+
			"`tuplesync backfill tuples` and `tuplesync repair --prune %s`, in that order: "+
			"read each plan, and then add --apply", tuple.Type(copies[0].Object)),
	}
}

// MirrorNote is in the ledger.
const MirrorNote = ledger.Note[Mirror]("mirror")

// NoteCopies makes it known that the store looks mirrored, if it is not known yet.
func NoteCopies(ctx context.Context, l *ledger.Ledger, copies []tuple.Key) error {
	if len(copies) == 0 || len(MirrorNote.Get(l).Value.Copies) > 0 {
		return nil
	}
	return SetCopies(ctx, l, copies)
}

// SetCopies replaces the known copies. With none, the store no longer looks mirrored.
func SetCopies(ctx context.Context, l *ledger.Ledger, copies []tuple.Key) error {
	held, mirror := MirrorNote.Get(l), NewMirror(copies)
	if slices.Equal(mirror.Copies, held.Value.Copies) {
		return nil
	}
	return ledger.UnlessConflict(MirrorNote.Swap(ctx, l, mirror, held.Revision))
}
