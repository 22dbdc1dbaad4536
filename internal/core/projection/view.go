// Package projection turns events into facts, and facts into the tuples that should
// exist. It is pure: the same View always gives the same answers.
//
// Translate makes the facts of an event. Once they are merged, View.Touched names the tuples that
// they can have changed, and View.Judge says whether each should exist.
//
// A fact speaks of a tuple when it is for or against it. A mark is a fact about a whole thing, such
// as its deletion or its archiving. A thing is an object, or a datasource with all its objects.
package projection

import (
	"iter"
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// View is a set of facts, seen through rules.
type View struct {
	Facts *fact.Index
	Rules *rules.Rules
	// Former has the rules that a migration is leaving. Their tuples are wanted while
	// KeepFormer is set, and are lingering after that.
	Former     []*rules.Rules
	KeepFormer bool
	// Timeline has every set of rules that the facts have been under.
	Timeline Timeline
	// Now is the present, which decides what has expired. Without one, every expiry has passed.
	Now fact.Time
	// Model says which relations are only subtracted. Without one, none is.
	Model *model.Model

	// unbarred is set where archivings and suspensions count as lifted.
	unbarred bool
}

// Expired reports whether a fact's expiry has passed.
func (v View) Expired(f fact.Fact) bool {
	return f.Expires != 0 && (v.Now == 0 || f.Expires <= v.Now)
}

// Under returns the view with one set of rules, and no change of them under way.
func (v View) Under(r *rules.Rules) View {
	v.Rules = r
	v.Former = nil
	v.KeepFormer = false
	return v
}

// With returns the view as it would be with some more facts merged. v is not changed.
func (v View) With(facts []fact.Fact) View {
	v.Facts = v.Facts.Overlay()
	for _, f := range facts {
		v.Facts.Merge(f)
	}
	return v
}

// lens is a set of facts, seen through one set of rules.
type lens struct {
	facts *fact.Index
	rules *rules.Rules
	// retired marks rules whose tuples are no longer wanted.
	retired bool
}

func (v View) current() lens { return lens{facts: v.Facts, rules: v.Rules} }

// lenses yields the rules in use: the current ones, and those that a migration is leaving.
func (v View) lenses(yield func(lens) bool) {
	if !yield(v.current()) {
		return
	}
	for _, former := range v.Former {
		if !yield(lens{facts: v.Facts, rules: former, retired: !v.KeepFormer}) {
			return
		}
	}
}

// endingLenses yields the rules whose endings reach a fact of some time. What rules
// would end of the facts of their own day stays ended under all that follow.
func (v View) endingLenses(at fact.Time) iter.Seq[lens] {
	return func(yield func(lens) bool) {
		for l := range v.lenses {
			if !yield(l) {
				return
			}
		}
		for l := range v.pastLenses(at) {
			if !yield(l) {
				return
			}
		}
	}
}

// pastLenses yields the rules that were left after some time, and that call for no tuple now.
func (v View) pastLenses(at fact.Time) iter.Seq[lens] {
	return func(yield func(lens) bool) {
		for _, past := range v.Timeline.spans {
			if at > past.until || v.uses(past.rules) {
				continue
			}
			if !yield(lens{facts: v.Facts, rules: past.rules, retired: true}) {
				return
			}
		}
	}
}

func (v View) uses(r *rules.Rules) bool {
	for l := range v.lenses {
		if l.rules.Digest == r.Digest {
			return true
		}
	}
	return false
}

// Toward returns the view as it will be when a change to some rules has only its deletes left to
// do. A nil target means the change that is under way.
func (v View) Toward(target *rules.Rules) View {
	v.KeepFormer = false
	if target == nil || target.Digest == v.Rules.Digest {
		return v
	}
	inUse := append([]*rules.Rules{v.Rules}, v.Former...)
	isTarget := func(r *rules.Rules) bool { return r.Digest == target.Digest }
	v.Former = slices.DeleteFunc(inUse, isTarget)
	v.Rules = target
	return v
}

// RulesAt returns the rules that an event is read under: those of its arrival, so that a
// rebuilt ledger reads it as the first did.
func (v View) RulesAt(arrival fact.Time) *rules.Rules {
	stages := v.Timeline.stages
	for i := 1; i < len(stages); i++ {
		if arrival < stages[i].Since {
			return stages[i-1].Rules
		}
	}
	return v.Rules
}

// Eras returns a view for each set of rules that the facts have been under, with that set alone.
func (v View) Eras() []View {
	var eras []View
	for l := range v.endingLenses(0) {
		eras = append(eras, v.Under(l.rules))
	}
	return eras
}

// ChangedSince reports whether a change of rules has been under way at any moment since a time.
func (v View) ChangedSince(at fact.Time) bool {
	stages := v.Timeline.stages
	return len(v.Former) > 0 || (len(stages) > 1 && stages[len(stages)-1].Since >= at)
}

// HasLeft reports whether rules were once applied, and others are now.
func (v View) HasLeft(r *rules.Rules) bool {
	for l := range v.endingLenses(0) {
		if l.rules.Digest == r.Digest {
			return r.Digest != v.Rules.Digest
		}
	}
	return false
}

// gives reports whether a role gives a relation on its team.
func gives(r *rules.Rules, role fact.Level, relation string) bool {
	return (role == fact.Granted && slices.Contains(r.Team.Member, relation)) ||
		(role == fact.Admin && slices.Contains(r.Team.Admin, relation))
}

func datasourceID(f fact.Fact) string { return strings.TrimPrefix(f.Object, fact.DatasourcePrefix) }

// objects returns the objects of a datasource. Any other thing is one object.
func (l lens) objects(thing string) []string {
	id, isDatasource := strings.CutPrefix(thing, fact.DatasourcePrefix)
	if !isDatasource {
		return []string{thing}
	}
	objects := make([]string, len(l.rules.Datasource.Types))
	for i, objectType := range l.rules.Datasource.Types {
		objects[i] = objectType + ":" + id
	}
	return objects
}

// mark returns the fact of some kind about a whole thing.
func (l lens) mark(kind fact.Kind, object string) (fact.Fact, bool) {
	return l.facts.Get(fact.Key{Kind: kind, Object: object})
}

// withCopy returns an object, and after it the one that its tuples are repeated on, if any.
func (l lens) withCopy(object string) []string {
	objectType, id := tuple.Split(object)
	if d := &l.rules.Datasource; objectType == d.MirrorFrom {
		return []string{object, d.MirrorTo + ":" + id}
	}
	return []string{object}
}

// mirrorSource returns the object whose tuples are repeated on object.
func (l lens) mirrorSource(object string) (string, bool) {
	objectType, id := tuple.Split(object)
	if d := &l.rules.Datasource; objectType == d.MirrorTo {
		return d.MirrorFrom + ":" + id, true
	}
	return "", false
}
