// Package chronicle tells the history of one subject or object: the events that named it, and what
// became of each. It reads the event stream, and changes nothing.
package chronicle

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/intake"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/query/walk"
)

// ErrTooMany says that a history is longer than the reader's limit.
var ErrTooMany = errors.New("too many events name it")

// History is all that is known of the events that named a thing.
type History struct {
	Thing string `json:"thing"`
	// Events has the oldest first, by effective time.
	Events []Event `json:"events"`
	// Lost is nil if the stream has every event that it ever had.
	Lost *Loss `json:"lost,omitzero"`
	// Hint says why an empty history may come of a typo.
	Hint string `json:"hint,omitempty"`
}

// Event is one that named the thing.
type Event struct {
	ID     string `json:"id"`
	Source string `json:"source"`
	Type   string `json:"type"`
	// Time is its effective time.
	Time    time.Time `json:"time"`
	Arrived time.Time `json:"arrived"`
	Origin  string    `json:"origin,omitempty"`
	// Says is what it said of the thing, in words.
	Says string `json:"says"`
	Fate
	// Copies counts the times that it was sent again.
	Copies int `json:"copies,omitzero"`
}

// Fate is what became of what an event said of the thing.
type Fate struct {
	Outcome Outcome `json:"outcome"`
	// Became has that in words.
	Became string `json:"became"`
	// By is the fact that superseded or suspended it.
	By *explain.Description `json:"by,omitzero"`
}

// Reader reads histories from one stream and its ledger.
type Reader struct {
	Broker *broker.Broker
	Ledger *ledger.Ledger
	// Limit is the most events that a history may have. With 0 there is no limit.
	Limit int
	// Progress, unless it is nil, is told how far the stream has been read.
	Progress func(read, total uint64)
}

// Read returns the history of a thing that has passed CheckThing. It is whole, or it fails.
func (r Reader) Read(ctx context.Context, name string) (History, error) {
	s := &search{Reader: r, originals: map[content]int{}, rejected: map[string]int{}}
	r.Ledger.Read(func(v projection.View) {
		s.thing = newThing(v.Rules, name)
		// This comes before the stream's end is looked up, so that no new event passes for lost.
		s.unseen = rememberedOf(v, s.thing)
	})
	stream, err := r.Broker.StreamInfo(ctx, r.Broker.EventStream())
	if err != nil {
		return History{}, err
	}
	state := stream.State
	span := &broker.Span{Stream: stream.Config.Name, First: state.FirstSeq, Last: state.LastSeq}
	err = r.Broker.Scan(ctx, span, func(page []broker.Message) error {
		s.read += uint64(len(page))
		if r.Progress != nil {
			r.Progress(s.read, state.Msgs)
		}
		return s.take(page)
	})
	if err != nil {
		return History{}, err
	}
	if r.Limit > 0 && len(s.events)+len(s.unseen) > r.Limit {
		return History{}, ErrTooMany
	}
	if err := s.findReasons(ctx); err != nil {
		return History{}, err
	}
	slices.SortStableFunc(s.events, func(a, b Event) int { return a.Time.Compare(b.Time) })
	history := History{Thing: name, Events: s.events, Lost: s.loss(state.LastSeq)}
	if len(s.events)+len(s.unseen) == 0 {
		r.Ledger.Read(func(v projection.View) { history.Hint = hint(v, name) })
	}
	return history, nil
}

// hint is no error, since events may have named a type that the model has lost, or never had.
func hint(v projection.View, name string) string {
	if v.Model == nil {
		return ""
	}
	if err := walk.CheckSubject(v.Model, explain.ResolvePublic(v.Rules, name)); err != nil {
		return err.Error()
	}
	return ""
}

// search is one pass over the stream.
type search struct {
	Reader
	thing  thing
	events []Event
	// originals and rejected give places in events. The key of rejected is a message's fingerprint.
	originals map[content]int
	rejected  map[string]int
	// unseen has the ledger's facts about the thing whose events have not been met.
	unseen map[identity][]fact.Fact
	// read counts the messages, and keptSince is when the first of them arrived.
	read      uint64
	keptSince time.Time
}

type identity struct{ source, id string }

// content is what an event shares with its copies.
type content struct {
	identity
	time fact.Time
	data [sha256.Size]byte
}

func (s *search) take(page []broker.Message) error {
	for _, m := range page {
		if s.keptSince.IsZero() {
			s.keptSince = m.Arrived.UTC()
		}
		if !s.thing.mayBeIn(m.Body) {
			continue
		}
		// Each event takes the ledger by itself, so that a merge never waits for a page.
		item := intake.Parse(s.Broker.Namespace, m)
		s.Ledger.Read(func(v projection.View) { s.consider(v, item) })
		if s.Limit > 0 && len(s.events) > s.Limit {
			return ErrTooMany
		}
	}
	return nil
}

func (s *search) consider(v projection.View, item *intake.Item) {
	item.Recall(v)
	var about []fact.Fact
	for _, f := range item.Facts {
		if s.thing.isNamedBy(f) {
			about = append(about, f)
		}
	}
	isRejected := item.Rejection != nil
	if len(about) == 0 && (!isRejected || !s.thing.isMentionedIn(item.Body)) {
		return
	}
	delete(s.unseen, identity{item.Event.Source, item.Event.ID})
	event := s.describe(item, about)
	if isRejected {
		event.Fate = Fate{Outcome: Rejected, Became: item.Rejection.Error()}
		s.rejected[item.Fingerprint()] = len(s.events)
		s.events = append(s.events, event)
		return
	}
	key := contentOf(item)
	if original, isCopy := s.originals[key]; isCopy {
		s.events[original].Copies++
		return
	}
	event.Fate = fateOf(v, about)
	s.originals[key] = len(s.events)
	s.events = append(s.events, event)
}

func contentOf(item *intake.Item) content {
	event := item.Event
	// Another form or trace may carry the same event, so it is the meaning that is compared.
	event.Time = time.Time{}
	event.TraceParent = ""
	body, _ := event.MarshalJSON() // What was parsed can be encoded.
	return content{
		identity: identity{event.Source, event.ID},
		time:     item.Stamp().Time,
		data:     sha256.Sum256(body),
	}
}

// findReasons gives each rejected event the reason that is on its dead letter.
func (s *search) findReasons(ctx context.Context) error {
	if len(s.rejected) == 0 {
		return nil
	}
	return s.Broker.DeadLetters(ctx, 1, func(letter broker.DeadLetter) error {
		if place, found := s.rejected[letter.Fingerprint]; found {
			s.events[place].Became = letter.Reason
		}
		return nil
	})
}
