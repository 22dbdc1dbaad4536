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
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

// comebackWait is how long the drift watch has to put a deleted tuple back.
const comebackWait = 15 * time.Second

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
	l := ledger.Open(s.broker)
	defer l.Close()
	l.Follow(s.store.Model)
	if err := l.Load(ctx); err != nil {
		return err
	}
	if !s.realOpenFGA && s.Drift.Policy == drift.Enforce {
		if err := s.showEnforcement(ctx, l, stored); err != nil {
			return err
		}
	}
	return s.explainAnswer(ctx, l)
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

// showEnforcement deletes a tuple behind the worker's back, and waits for it to return.
func (s *running) showEnforcement(
	ctx context.Context, l *ledger.Ledger, tuples []tuple.Stored,
) error {
	victim, found := ownTuple(l, tuples)
	if !found {
		return nil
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
func ownTuple(l *ledger.Ledger, tuples []tuple.Stored) (key tuple.Key, found bool) {
	l.Read(func(v projection.View) {
		v.Now += fact.Time(comebackWait)
		for _, t := range tuples {
			if v.Judge(t.Key).Present {
				key = t.Key
				found = true
			}
		}
	})
	return key, found
}
