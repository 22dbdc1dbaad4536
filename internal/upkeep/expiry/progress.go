package expiry

import (
	"cmp"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
)

const (
	// crowd is how many facts end a span, so that those which expire next do not wait for them.
	crowd = 1000
	// manySpans is how many may be open before a span takes all that is due, however much.
	manySpans = 8
	// maxSpans bounds the note.
	maxSpans = 16
)

// progress is how far the removals have got, on whichever replica. An expiry up to Through is
// finished unless one of Open has it.
type progress struct {
	Through fact.Time `json:"through"`
	// Open is in order of time.
	Open []span `json:"open,omitempty"`
	// Holder is the replica that works on Open. It is "" while there is no work.
	Holder string `json:"holder,omitempty"`
	// Stalled is set while OpenFGA does not answer the holder.
	Stalled bool `json:"stalled,omitzero"`
}

const progressNote = ledger.Note[progress]("expiry")

// place is a fact's in the order of expiry. That is the same on every replica.
type place struct {
	At  fact.Time `json:"at"`
	Key fact.Key  `json:"key,omitzero"`
}

func comparePlaces(a, b place) int {
	if a.At != b.At {
		return cmp.Compare(a.At, b.At)
	}
	return fact.CompareKeys(a.Key, b.Key)
}

// span is the expiries from one place until a time, both included.
type span struct {
	From  place     `json:"from"`
	Until fact.Time `json:"until"`
}

// places lists the facts of a span, in no order within an instant.
func (s span) places(facts *fact.Index) (all []place) {
	for f := range facts.Expiring(s.From.At-1, s.Until) {
		if at := (place{At: f.Expires, Key: f.Key}); comparePlaces(at, s.From) >= 0 {
			all = append(all, at)
		}
	}
	return all
}

// claim opens spans for all that has expired since Through.
func (p *progress) claim(facts *fact.Index, now fact.Time) {
	for {
		first, found := facts.NextExpiry(p.Through)
		if !found || first > now {
			return
		}
		until := now
		if len(p.Open) < manySpans {
			until = crowdedAt(facts, p.Through, now)
		}
		p.Open = append(p.Open, span{From: place{At: first}, Until: until})
		p.Through = until
	}
}

// crowdedAt returns the time by which a crowd has expired, or else until.
func crowdedAt(facts *fact.Index, after, until fact.Time) fact.Time {
	count := 0
	for f := range facts.Expiring(after, until) {
		count++
		if count == crowd {
			return f.Expires
		}
	}
	return until
}

// shortened joins the oldest spans, if there are too many to store. Whoever takes over then
// repeats some finished removals, and misses none.
func (p progress) shortened() progress {
	if excess := len(p.Open) - maxSpans; excess > 0 {
		joined := span{From: p.Open[0].From, Until: p.Open[excess].Until}
		p.Open = slices.Concat([]span{joined}, p.Open[excess+1:])
	}
	return p
}

// oldest returns the first expiry that is not finished, which may be still to come.
func (p progress) oldest(facts *fact.Index) (fact.Time, bool) {
	if len(p.Open) > 0 {
		return p.Open[0].From.At, true
	}
	return facts.NextExpiry(p.Through)
}

// FinishedBefore returns a time. The tuples of every earlier expiry have been removed.
func FinishedBefore(l *ledger.Ledger) (before fact.Time) {
	noted := progressNote.Get(l).Value
	l.Read(func(v projection.View) {
		before = v.Now
		if oldest, found := noted.oldest(v.Facts); found {
			before = min(before, oldest)
		}
	})
	return before
}
