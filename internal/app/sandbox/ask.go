package sandbox

import (
	"context"
	"fmt"
	"strings"

	"github.com/tuplesync/tuplesync/internal/base/retry"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/query/explain"
	"github.com/tuplesync/tuplesync/internal/query/walk"
)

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

// ask prints OpenFGA's answer to --ask, and for a yes the tuples that give it.
func (s *running) ask(ctx context.Context, indent string) error {
	question, _ := s.question() // It was checked before the start.
	if question == (tuple.Key{}) {
		return nil
	}
	session, err := walk.Begin(ctx, s.walkSettings())
	if err != nil {
		return err
	}
	decision, err := session.Decide(question, nil)
	if err != nil {
		return err
	}
	answer := "no"
	switch {
	case decision.Allowed:
		answer = "YES"
	case len(decision.MissingParameters()) > 0:
		answer = "that depends on " + strings.Join(decision.MissingParameters(), " and ")
	case !decision.Answered():
		answer = "it cannot say"
	}
	s.console.Line("%sOpenFGA  %s? %s", indent, question, answer)
	if decision.Allowed {
		path, _ := decision.Best()
		for _, step := range path {
			s.console.Line("%s     by  %s", indent, step.Key)
		}
	}
	return nil
}

// explainAnswer prints what `tuplesync explain` would for --ask.
func (s *running) explainAnswer(ctx context.Context, l *ledger.Ledger) error {
	question, _ := s.question()
	if question == (tuple.Key{}) {
		return nil
	}
	explanation, err := explain.Ask(ctx, s.walkSettings(), explain.Loaded{Ledger: l}, question)
	if err != nil {
		return err
	}
	s.console.Line("")
	for _, line := range explanation.Lines() {
		s.console.Line("%s", line)
	}
	return nil
}

func (s *running) walkSettings() walk.Settings {
	return walk.Settings{Store: s.store, Retry: retry.Once}
}
