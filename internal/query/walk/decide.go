package walk

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/fga"
)

const (
	// A write can come between a walk and its Check, so they get some attempts to agree.
	attempts     = 4
	attemptPause = 50 * time.Millisecond
)

// ErrDisagreement says that a walk and OpenFGA keep giving different answers.
var ErrDisagreement = errors.New("OpenFGA and the stored tuples disagree")

// Decided is a finding that OpenFGA's decision bears out.
type Decided struct {
	paths.Finding
	fga.Decision
	// Circle is set where OpenFGA says no to a Yes, because a block stands over a cycle.
	Circle *paths.Block
}

// MissingParameters names those without which OpenFGA has no answer, or may have another.
func (d Decided) MissingParameters() []string {
	missing := d.Missing()
	if d.Condition != nil {
		missing = append(missing, d.Condition.Missing...)
	}
	slices.Sort(missing)
	return slices.Compact(missing)
}

// MayHold reports whether a condition leaves the question open. A no of OpenFGA's does not close
// it, since its Check passes over a condition that fails if another tuple is sound.
func (d Decided) MayHold() bool {
	undecided := !d.Answered() || len(d.Missing())+len(d.Failed()) > 0
	return d.Verdict != paths.No && d.Circle == nil && undecided
}

// agrees is false only where both have an answer, and those differ.
func agrees(f paths.Finding, d fga.Decision) bool {
	return !d.Answered() || f.Verdict == paths.Maybe || d.Allowed == (f.Verdict == paths.Yes)
}

// Decide walks one question, and holds the result against a Check. past may be nil. It is walked
// too if OpenFGA says no.
func (s *Session) Decide(question tuple.Key, past paths.Source) (Decided, error) {
	for attempt := 1; ; attempt++ {
		decided, agreed, err := s.decideOnce(question, past)
		if err != nil {
			return Decided{}, err
		}
		if agreed {
			return decided, s.blameContext(decided)
		}
		if attempt == attempts {
			return Decided{}, fmt.Errorf("%w on %s: its Check gives %t, and a walk of the tuples "+
				"says %s: if they are not changing now, run `tuplesync doctor` and report this",
				ErrDisagreement, question, decided.Allowed, decided.Verdict)
		}
		select {
		case <-s.ctx.Done():
			return Decided{}, s.ctx.Err()
		case <-time.After(time.Duration(attempt) * attemptPause):
		}
	}
}

func (s *Session) decideOnce(
	question tuple.Key, past paths.Source,
) (d Decided, agreed bool, err error) {
	d.Decision, err = s.check(question)
	if err != nil {
		return d, false, err
	}
	w := s.Walk()
	if !d.Allowed {
		w.Past = past
	}
	d.Finding, err = w.Ask(question)
	if err != nil {
		return d, false, err
	}
	if d.Answered() && !d.Allowed && d.Verdict != paths.No {
		if circle, found := d.Finding.Circle(); found {
			d.Circle = &circle
		}
	}
	return d, d.Circle != nil || agrees(d.Finding, d.Decision), nil
}

// blameContext refuses a context whose values keep OpenFGA from answering.
func (s *Session) blameContext(d Decided) error {
	if s.settings.Context != "" && d.Condition != nil && len(d.Condition.Missing) == 0 {
		return InvalidError{d.Condition}
	}
	return nil
}

func (s *Session) check(question tuple.Key) (decision fga.Decision, err error) {
	err = s.callFor(s.ctx, 1, func(ctx context.Context) (err error) {
		decision, err = s.settings.Store.Decide(ctx, s.Model.ID, question, s.given)
		return err
	})
	s.checked.Add(1)
	return decision, err
}

// Confirm holds many findings against OpenFGA. One that it does not bear out is decided afresh.
func (s *Session) Confirm(findings []paths.Finding) ([]Decided, error) {
	premises := make([][]tuple.Key, len(findings))
	for i, f := range findings {
		premises[i] = s.inference.premises(f)
	}
	decisions, err := s.checkAll(s.inference.unasked(premises))
	if err != nil {
		return nil, err
	}
	s.inference.learn(decisions)
	all := make([]Decided, len(findings))
	for i, f := range findings {
		decision := decisions[f.Question]
		if decision == nil && s.inference.allHold(premises[i]) {
			decision = &fga.Decision{Allowed: true}
		}
		all[i], err = s.settle(f, decision)
		if err != nil {
			return nil, err
		}
	}
	return all, nil
}

// settle takes nil where OpenFGA has not decided yet.
func (s *Session) settle(f paths.Finding, decision *fga.Decision) (Decided, error) {
	if decision == nil {
		alone, err := s.check(f.Question)
		if err != nil {
			return Decided{}, err
		}
		decision = &alone
	}
	if !agrees(f, *decision) {
		return s.Decide(f.Question, nil)
	}
	decided := Decided{Finding: f, Decision: *decision}
	return decided, s.blameContext(decided)
}
