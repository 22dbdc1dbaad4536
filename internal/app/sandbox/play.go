package sandbox

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

// comebackWait is how long the drift watch has to put a deleted tuple back.
const comebackWait = 15 * time.Second

// question returns the zero key when --ask is not given.
func (c *command) question() (tuple.Key, error) {
	words := strings.Fields(c.Ask)
	switch len(words) {
	case 0:
		return tuple.Key{}, nil
	case 3:
		key := tuple.Key{User: words[0], Relation: words[1], Object: words[2]}
		return key, explain.CheckQuestion(key)
	}
	return tuple.Key{}, fmt.Errorf("--ask is %q: "+
		"give a subject, a relation and an object, in one pair of quotes", c.Ask)
}

// play shows what each event does to the store, to caches and to the question.
func (s *running) play(ctx context.Context, entries []eventfile.Entry) error {
	stored, err := tuplesOf(ctx, s.store)
	if err != nil {
		return err
	}
	if err := s.ask(ctx, ""); err != nil {
		return err
	}
	for i, entry := range entries {
		stored, err = s.playEvent(ctx, i+1, entry, stored)
		if err != nil {
			return err
		}
	}
	if s.realOpenFGA || s.Drift.Policy != drift.Enforce {
		return nil
	}
	return s.showEnforcement(ctx, stored)
}

// playEvent takes the store's tuples before the event, and returns those after it.
func (s *running) playEvent(
	ctx context.Context, number int, entry eventfile.Entry, before []tuple.Stored,
) ([]tuple.Stored, error) {
	busts, err := s.broker.StreamInfo(ctx, s.broker.BustStream())
	if err != nil {
		return nil, err
	}
	receipts, err := s.apply(ctx, []eventfile.Entry{entry})
	if err != nil {
		return nil, err
	}
	after, err := tuplesOf(ctx, s.store)
	if err != nil {
		return nil, err
	}
	s.printEvent(number, entry)
	s.printTuples("+", without(after, before))
	s.printTuples("-", without(before, after))
	if err := s.printBusts(ctx, busts.State.LastSeq+1); err != nil {
		return nil, err
	}
	receipt := receipts[0]
	s.console.Line("   receipt  %s", strings.TrimSpace(string(receipt.Outcome)+" "+receipt.Error))
	for _, warning := range receipt.Warnings.All() {
		s.console.Line("   warning  %s", warning)
	}
	return after, s.ask(ctx, "   ")
}

// without returns the tuples that the sorted list lacks, or has with another condition.
func without(tuples, sorted []tuple.Stored) []tuple.Stored {
	var rest []tuple.Stored
	for _, t := range tuples {
		at, found := slices.BinarySearchFunc(sorted, t, byKey)
		if !found || sorted[at].Condition != t.Condition {
			rest = append(rest, t)
		}
	}
	return rest
}

// printBusts prints the busts from the sequence first on.
func (s *running) printBusts(ctx context.Context, first uint64) error {
	stream := s.broker.BustStream()
	info, err := s.broker.StreamInfo(ctx, stream)
	if err != nil {
		return err
	}
	span := &broker.Span{Stream: stream, First: first, Last: info.State.LastSeq}
	return s.broker.Scan(ctx, span, func(page []broker.Message) error {
		for _, m := range page {
			var bust events.BustEvent
			if err := bust.UnmarshalJSON(m.Body); err != nil {
				return err
			}
			s.console.Line("   bust     subjects %s, types %v, all %t",
				clipped(fmt.Sprint(bust.Data.Subjects)), bust.Data.Types, bust.Data.All)
		}
		return nil
	})
}

func (s *running) ask(ctx context.Context, indent string) error {
	question, _ := s.question() // It was checked before the start.
	if question == (tuple.Key{}) {
		return nil
	}
	allowed, err := s.store.Check(ctx, question)
	if condition, failed := errors.AsType[*fga.ConditionError](err); failed {
		s.console.Line("%sOpenFGA  %s? that depends on a condition (%s)",
			indent, question, condition.Reason)
		return nil
	}
	if err != nil {
		return err
	}
	answer := "no"
	if allowed {
		answer = "YES"
	}
	s.console.Line("%sOpenFGA  %s? %s", indent, question, answer)
	return nil
}

// showEnforcement deletes a tuple behind the worker's back, and waits for it to return.
func (s *running) showEnforcement(ctx context.Context, tuples []tuple.Stored) error {
	victim, found, err := s.ownTuple(ctx, tuples)
	if err != nil || !found {
		return err
	}
	s.console.Line("")
	s.console.Line(
		"Now someone deletes a tuple straight in OpenFGA, and the drift policy is enforce.")
	if err := s.store.Write(ctx, []tuple.Change{{Key: victim}}); err != nil {
		return err
	}
	s.console.Line("   - %s", victim)
	deleted := time.Now()
	for time.Since(deleted) < comebackWait {
		state, err := s.store.State(ctx, victim)
		if err != nil {
			return err
		}
		if state.Present {
			s.console.Line("   + %s  (back after %.1f s)", victim, time.Since(deleted).Seconds())
			return nil
		}
		time.Sleep(50 * time.Millisecond)
	}
	return errors.New("the deleted tuple did not come back: run `tuplesync repair`")
}

// ownTuple picks a stored tuple that the events call for. A foreign one would stay deleted,
// and so would one that is about to expire.
func (s *running) ownTuple(
	ctx context.Context, tuples []tuple.Stored,
) (key tuple.Key, found bool, err error) {
	l := ledger.Open(s.broker)
	defer l.Close()
	l.Follow(s.store.Model)
	if err := l.Load(ctx); err != nil {
		return key, false, err
	}
	l.Read(func(v projection.View) {
		v.Now += fact.Time(comebackWait)
		for _, t := range tuples {
			if v.Judge(t.Key).Present {
				key = t.Key
				found = true
			}
		}
	})
	return key, found, nil
}
