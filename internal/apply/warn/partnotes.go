package warn

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

const (
	// notedLists is how many successive lists of one publisher, on one object, keep their notes.
	// One that is pushed out before its last part has its turn gets fewer warnings.
	notedLists  = 8
	notesAtOnce = 128
)

// PartNote is what the replicas tell each other of one part. The ledger's facts show neither which
// part finishes a list in the order of the stream, nor what the others displaced.
type PartNote struct {
	// List is a digest that the parts of one list share.
	List string `json:"list"`
	// Sequence and Arrived are those of the first copy of the part to be merged.
	Sequence uint64    `json:"sequence"`
	Arrived  fact.Time `json:"arrived"`
	// Counted is set once the part has had its turn, and then it has its Counts.
	Counted bool   `json:"counted,omitzero"`
	Counts  Counts `json:"counts,omitempty"`
}

// Follows reports whether a part is later in the stream than another. The time comes first, since
// a stream that is recreated starts its sequences again.
func (n PartNote) Follows(other PartNote) bool {
	if n.Arrived != other.Arrived {
		return n.Arrived > other.Arrived
	}
	return n.Sequence > other.Sequence
}

// IsOf reports whether two notes are of one message.
func (n PartNote) IsOf(other PartNote) bool {
	return n.List == other.List && n.Sequence == other.Sequence && n.Arrived == other.Arrived
}

// PartNotes finds the notes on the parts of one list. Its methods must not be called in a Read.
type PartNotes struct {
	// place is the same for each successive list, so that the notes do not pile up.
	place, list string
}

// NotesOf takes the PartsFact of any part.
func NotesOf(part fact.Fact) PartNotes {
	parted := part.PartedList()
	return PartNotes{
		place: digest([]string{parted.Object, parted.Origin, parted.Source}),
		list:  digest(part.Key),
	}
}

func digest(value any) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", value))
	return fmt.Sprintf("%x", sum[:12])
}

func (p PartNotes) name(number int) ledger.Note[[]PartNote] {
	return ledger.Note[[]PartNote](fmt.Sprintf("part-%s-%d", p.place, number))
}

// Get returns the note on one part.
func (p PartNotes) Get(l *ledger.Ledger, number int) (PartNote, bool) {
	for _, note := range p.name(number).Get(l).Value {
		if note.List == p.list {
			return note, true
		}
	}
	return PartNote{}, false
}

// NotedPart is a note, and where it belongs.
type NotedPart struct {
	PartNote
	name ledger.Note[[]PartNote]
}

// New makes the note on a message that has one of the parts.
func (p PartNotes) New(number int, sequence uint64, arrived fact.Time) NotedPart {
	note := PartNote{List: p.list, Sequence: sequence, Arrived: arrived}
	return NotedPart{PartNote: note, name: p.name(number)}
}

// NoteParts stores notes. A part keeps its first note, and that keeps its first counts.
func NoteParts(ctx context.Context, l *ledger.Ledger, parts []NotedPart) error {
	byName := map[ledger.Note[[]PartNote]][]PartNote{}
	for _, part := range parts {
		byName[part.name] = append(byName[part.name], part.PartNote)
	}
	writes, ctx := errgroup.WithContext(ctx)
	writes.SetLimit(notesAtOnce)
	for name, notes := range byName {
		writes.Go(func() error { return addNotes(ctx, l, name, notes) })
	}
	return writes.Wait()
}

func addNotes(
	ctx context.Context, l *ledger.Ledger, name ledger.Note[[]PartNote], notes []PartNote,
) error {
	for {
		held := name.Get(l)
		all, changed := withNotes(held.Value, notes)
		if !changed {
			return nil
		}
		err := name.Swap(ctx, l, all, held.Revision)
		if !errors.Is(err, ledger.ErrConflict) {
			return err
		}
		if err := l.Sync(ctx); err != nil {
			return err
		}
		if name.Get(l).Revision == held.Revision {
			// Another round would lose the same way, and no verdict rests on a note.
			return nil
		}
	}
}

func withNotes(held, notes []PartNote) (all []PartNote, changed bool) {
	for _, note := range notes {
		at := slices.IndexFunc(held, func(other PartNote) bool { return other.List == note.List })
		switch {
		case at < 0:
			held, changed = append(held, note), true
		case held[at].IsOf(note) && note.Counted && !held[at].Counted:
			held[at], changed = note, true
		}
	}
	return held[max(len(held)-notedLists, 0):], changed
}
