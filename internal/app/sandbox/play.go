package sandbox

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/sources/eventfile"
	"github.com/tuplesync/tuplesync/internal/upkeep/drift"
)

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
	return tuple.Key{}, fmt.Errorf("--ask is %q: give a subject, a relation and an object, in one pair of quotes", c.Ask)
}

// play shows what each event does to the store, to caches and to the question.
func (s *running) play(ctx context.Context, entries []eventfile.Entry) error {
	before, err := s.tuples(ctx)
	if err != nil {
		return err
	}
	if err := s.ask(ctx, ""); err != nil {
		return err
	}
	for i, entry := range entries {
		busts, err := s.broker.StreamInfo(ctx, s.broker.BustStream())
		if err != nil {
			return err
		}
		receipts, err := s.apply(ctx, entries[i:i+1])
		if err != nil {
			return err
		}
		after, err := s.tuples(ctx)
		if err != nil {
			return err
		}
		data, _ := json.Marshal(entry.Data) // It was encoded a moment ago, to be sent.
		s.console.Line("")
		s.console.Line("%d. %s %s", i+1, entry.Type(), data)
		s.printMissing("+", after, before)
		s.printMissing("-", before, after)
		if err := s.printBusts(ctx, busts.State.LastSeq+1); err != nil {
			return err
		}
		s.console.Line("   receipt  %s", strings.TrimSpace(string(receipts[0].Outcome)+" "+receipts[0].Error))
		for _, warning := range receipts[0].Warnings.All() {
			s.console.Line("   warning  %s", warning)
		}
		if err := s.ask(ctx, "   "); err != nil {
			return err
		}
		before = after
	}
	if s.realOpenFGA || s.Drift.Policy != drift.Enforce {
		return nil
	}
	return s.showEnforcement(ctx, before)
}

func (s *running) printMissing(sign string, these, from []tuple.Stored) {
	for _, t := range these {
		at, found := slices.BinarySearchFunc(from, t.Key, func(other tuple.Stored, key tuple.Key) int { return tuple.Compare(other.Key, key) })
		if !found || from[at].Condition != t.Condition {
			s.console.Line("   %s %s", sign, line(t))
		}
	}
}

func (s *running) printBusts(ctx context.Context, first uint64) error {
	info, err := s.broker.StreamInfo(ctx, s.broker.BustStream())
	if err != nil {
		return err
	}
	return s.broker.Scan(ctx, &broker.Span{Stream: s.broker.BustStream(), First: first, Last: info.State.LastSeq}, func(page []broker.Message) error {
		for _, m := range page {
			var bust events.BustEvent
			if err := bust.UnmarshalJSON(m.Body); err != nil {
				return err
			}
			s.console.Line("   bust     subjects %v, types %v, all %t", bust.Data.Subjects, bust.Data.Types, bust.Data.All)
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
	if err != nil {
		return err
	}
	s.console.Line("%sOpenFGA  %s? %s", indent, question, map[bool]string{true: "YES", false: "no"}[allowed])
	return nil
}

func (s *running) showEnforcement(ctx context.Context, tuples []tuple.Stored) error {
	victim, found, err := s.ownTuple(ctx, tuples)
	if !found {
		return err
	}
	s.console.Line("")
	s.console.Line("Now someone deletes a tuple straight in OpenFGA, and the drift policy is enforce.")
	if err := s.store.Write(ctx, []tuple.Change{{Key: victim}}); err != nil {
		return err
	}
	s.console.Line("   - %s", victim)
	for deleted := time.Now(); time.Since(deleted) < comebackWait; time.Sleep(50 * time.Millisecond) {
		state, err := s.store.State(ctx, victim)
		if err != nil {
			return err
		}
		if state.Present {
			s.console.Line("   + %s  (back after %.1f s)", victim, time.Since(deleted).Seconds())
			return nil
		}
	}
	return errors.New("the deleted tuple did not come back: run `tuplesync repair`")
}

// ownTuple picks a stored tuple that the events call for. A foreign one would stay deleted.
func (s *running) ownTuple(ctx context.Context, tuples []tuple.Stored) (key tuple.Key, found bool, err error) {
	l := ledger.Open(s.broker)
	defer l.Close()
	if err := l.Load(ctx); err != nil {
		return key, false, err
	}
	l.Read(func(v projection.View) {
		for _, t := range tuples {
			if v.Judge(t.Key).Present {
				key, found = t.Key, true
			}
		}
	})
	return key, found, nil
}
