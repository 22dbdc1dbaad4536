package status

import (
	"context"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

const (
	// shownLists and shownMissing bound the note.
	shownLists   = 10
	shownMissing = 200
	// partsWait is how long the parts of a list may take, before that is a reason against health.
	partsWait = time.Minute
)

// UnfinishedLists is the complete lists that lack a part, and so have ended nothing.
type UnfinishedLists struct {
	Count  int              `json:"count"`
	Oldest []UnfinishedList `json:"oldest"`
}

// IsZero leaves it out of the JSON where there is none.
func (u UnfinishedLists) IsZero() bool { return u.Count == 0 }

// UnfinishedList is one of them.
type UnfinishedList struct {
	Object string `json:"object"`
	Origin string `json:"origin"`
	Source string `json:"source"`
	// EventID and Time are those of its earliest part.
	EventID  string    `json:"event_id"`
	Time     time.Time `json:"time"`
	Parts    int       `json:"parts"`
	Received int       `json:"received"`
	// Missing has the numbers of the other parts, as in "2, 5-7".
	Missing string `json:"missing"`
	// Since is when it was first shown.
	Since time.Time `json:"since"`
}

// listsNote lets status tell of the lists without loading the facts.
const listsNote = ledger.Note[UnfinishedLists]("unfinished-lists")

// NoteUnfinishedLists brings the ledger's note of them up to date, and returns their number.
func NoteUnfinishedLists(ctx context.Context, l *ledger.Ledger) (int, error) {
	noted := listsNote.Get(l)
	var lists UnfinishedLists
	l.Read(func(v projection.View) { lists = unfinishedIn(v, noted.Value) })
	if lists.Count == noted.Value.Count && slices.Equal(lists.Oldest, noted.Value.Oldest) {
		return lists.Count, nil
	}
	return lists.Count, ledger.UnlessConflict(listsNote.Swap(ctx, l, lists, noted.Revision))
}

func unfinishedIn(v projection.View, noted UnfinishedLists) UnfinishedLists {
	all := v.Unfinished()
	lists := UnfinishedLists{Count: len(all)}
	for _, parted := range all[:min(len(all), shownLists)] {
		list := describeList(parted)
		list.Since = v.Now.UTC()
		if i := slices.IndexFunc(noted.Oldest, list.isSame); i >= 0 {
			list.Since = noted.Oldest[i].Since
		}
		lists.Oldest = append(lists.Oldest, list)
	}
	return lists
}

func describeList(parted fact.PartedList) UnfinishedList {
	missing := parted.Missing()
	if len(missing) > shownMissing {
		missing = missing[:shownMissing] + "..."
	}
	return UnfinishedList{
		Object:   parted.Object,
		Origin:   parted.Origin,
		Source:   parted.Source,
		EventID:  parted.ID,
		Time:     parted.Time.UTC(),
		Parts:    parted.Count,
		Received: parted.Received,
		Missing:  missing,
	}
}

// isSame leaves out the event, which changes as earlier parts come.
func (l UnfinishedList) isSame(other UnfinishedList) bool {
	return l.Object == other.Object && l.Origin == other.Origin && l.Source == other.Source &&
		l.Parts == other.Parts && l.Time.Equal(other.Time)
}

func (r *Report) judgeLists() {
	isLate := func(list UnfinishedList) bool { return time.Since(list.Since) > partsWait }
	if i := slices.IndexFunc(r.UnfinishedLists.Oldest, isLate); i >= 0 {
		list := r.UnfinishedLists.Oldest[i]
		r.Degrade("a complete list of %s from %s is unfinished (missing parts: %s), "+
			"so those that it leaves out keep access: send those parts, or the whole list again",
			list.Object, list.Source, list.Missing)
	}
}
