package explain

import (
	"context"
	"maps"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/query/walk"
)

// Up to these numbers, it costs less to ask about each subject, and about each of its places, than
// to list them all.
const (
	fewSubjects = 4
	fewPlaces   = 32
)

// keptSearch walks a store as it is, to learn what is at stake, and as it would be, to learn what
// is left of that.
type keptSearch struct {
	ctx           context.Context
	before, after paths.Walk
	// targets has every relation that gives access.
	targets []paths.Target
	take    func([]paths.Finding) error
}

func newKeptSearch(
	ctx context.Context, session *walk.Session, changes []tuple.Change,
	take func([]paths.Finding) error,
) keptSearch {
	s := keptSearch{ctx: ctx, before: session.Walk(), after: session.Walk(), take: take}
	s.before.Source = paths.Remembered(session)
	s.after.Source = paths.Changed(s.before.Source, changes)
	for _, objectType := range session.Model.TypeNames() {
		for _, relation := range session.Model.Relations(objectType) {
			if !session.Model.OnlySubtracts(objectType, relation) {
				s.targets = append(s.targets, paths.Target{Type: objectType, Relation: relation})
			}
		}
	}
	return s
}

// run looks first at the objects that the events name, and then at what lies beyond them. So a
// search that stops early has the rows that matter most.
func (s keptSearch) run(taken stakes) error {
	all := taken.inOrder()
	sameObject := s.before
	sameObject.Source = paths.InMemory(nil)
	for _, outwards := range []paths.Walk{sameObject, s.before} {
		for _, each := range all {
			if err := s.follow(each, outwards); err != nil {
				return err
			}
		}
	}
	for _, subject := range slices.Sorted(maps.Keys(taken.suspended)) {
		reached, err := s.after.Reach(subject, s.targets)
		if err != nil {
			return err
		}
		if err := s.take(slices.Collect(reached)); err != nil {
			return err
		}
		if err := s.ctx.Err(); err != nil {
			return err
		}
	}
	return nil
}

// follow finds what is kept of the places that a walk outwards from a stake comes to.
func (s keptSearch) follow(at *stake, outwards paths.Walk) error {
	if err := s.ctx.Err(); err != nil {
		return err
	}
	reached, err := outwards.Reach(at.object+"#"+at.relation, s.targets)
	if err != nil {
		return err
	}
	relations := map[string][]string{}
	for f := range reached {
		relations[f.Question.Object] = append(relations[f.Question.Object], f.Question.Relation)
	}
	namesAll := len(at.groups) == 0 && !slices.ContainsFunc(at.subjects, tuple.IsWildcard)
	if !namesAll || len(at.subjects) > max(fewSubjects, len(relations)) {
		return s.byObject(at, relations)
	}
	for _, subject := range at.subjects {
		findings, err := s.ofSubject(subject, relations)
		if err != nil {
			return err
		}
		if err := s.take(findings); err != nil {
			return err
		}
	}
	return nil
}

// ofSubject takes the relations that are at stake on each object.
func (s keptSearch) ofSubject(
	subject string, relations map[string][]string,
) (findings []paths.Finding, err error) {
	var questions []tuple.Key
	for _, object := range slices.Sorted(maps.Keys(relations)) {
		for _, relation := range relations[object] {
			question := tuple.Key{User: subject, Relation: relation, Object: object}
			questions = append(questions, question)
		}
	}
	if len(questions) > fewPlaces {
		return s.amongReached(subject, relations)
	}
	for _, question := range questions {
		f, err := s.after.Ask(question)
		if err != nil {
			return nil, err
		}
		findings = append(findings, f)
	}
	return findings, s.ctx.Err()
}

func (s keptSearch) amongReached(
	subject string, relations map[string][]string,
) ([]paths.Finding, error) {
	targets := map[paths.Target]bool{}
	for object, names := range relations {
		for _, name := range names {
			targets[paths.Target{Type: tuple.Type(object), Relation: name}] = true
		}
	}
	reached, err := s.after.Reach(subject, slices.Collect(maps.Keys(targets)))
	if err != nil {
		return nil, err
	}
	notAtStake := func(f paths.Finding) bool {
		return !slices.Contains(relations[f.Question.Object], f.Question.Relation)
	}
	return slices.DeleteFunc(slices.Collect(reached), notAtStake), s.ctx.Err()
}

// byObject lists who is left on each object. A wildcard stands for all whom only it reaches.
func (s keptSearch) byObject(at *stake, relations map[string][]string) error {
	var losing *losers
	for _, object := range slices.Sorted(maps.Keys(relations)) {
		left, err := s.holders(s.after, object, relations[object])
		if err != nil {
			return err
		}
		if len(left) == 0 {
			continue
		}
		// A large group is read only once somebody is left.
		if losing == nil {
			losing, err = s.losersOf(at)
			if err != nil {
				return err
			}
		}
		if err := s.take(slices.DeleteFunc(left, losing.spare)); err != nil {
			return err
		}
	}
	return nil
}

func (s keptSearch) holders(
	w paths.Walk, object string, relations []string,
) ([]paths.Finding, error) {
	audience, err := w.Audience(object, relations, w.Model.TypeNames())
	if err != nil {
		return nil, err
	}
	var holders []paths.Finding
	for f := range audience {
		if err := s.ctx.Err(); err != nil {
			return nil, err
		}
		if f.Verdict != paths.No {
			holders = append(holders, f)
		}
	}
	return holders, s.ctx.Err()
}

// losers is the subjects that lose a stake, and the wildcards that they are part of.
type losers struct{ subjects, wildcards map[string]bool }

func (s keptSearch) losersOf(at *stake) (*losers, error) {
	subjects := slices.Clone(at.subjects)
	for _, group := range at.groups {
		members, err := s.holders(s.before, group.object, []string{group.relation})
		if err != nil {
			return nil, err
		}
		for _, member := range members {
			subjects = append(subjects, member.Question.User)
		}
	}
	l := &losers{subjects: map[string]bool{}, wildcards: map[string]bool{}}
	for _, subject := range subjects {
		l.subjects[subject] = true
		l.wildcards[paths.Wildcard(subject)] = true
	}
	return l, nil
}

// spare reports whether a finding is about somebody who loses nothing.
func (l *losers) spare(f paths.Finding) bool {
	subject := f.Question.User
	return !l.subjects[subject] && !l.subjects[paths.Wildcard(subject)] && !l.wildcards[subject]
}
