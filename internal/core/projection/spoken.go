package projection

import (
	"iter"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// usualSayings is as many tuples as most facts speak of. A buffer of that size on the stack saves
// an allocation.
const usualSayings = 4

// saying is a tuple that a fact speaks of, and whether its value is for or against it.
type saying struct {
	key      tuple.Key
	inFavour bool
}

// Stated yields the tuples that a fact speaks of in its own right, which leaves
// out mirrored copies, and whether its value is for or against each.
func Stated(r *rules.Rules, f fact.Fact) iter.Seq2[tuple.Key, bool] {
	return each(appendStated(nil, r, &f))
}

// spoken is Stated with the mirrored copies.
func (l lens) spoken(f fact.Fact) iter.Seq2[tuple.Key, bool] {
	return each(l.appendSpoken(nil, &f))
}

func each(sayings []saying) iter.Seq2[tuple.Key, bool] {
	return func(yield func(tuple.Key, bool) bool) {
		for _, said := range sayings {
			if !yield(said.key, said.inFavour) {
				return
			}
		}
	}
}

func appendStated(all []saying, r *rules.Rules, f *fact.Fact) []saying {
	switch f.Kind {
	case fact.Grant, fact.Adopted:
		key := tuple.Key{User: f.Subject, Relation: f.Relation, Object: f.Object}
		all = append(all, saying{key: key, inFavour: f.Level != fact.Removed})
	case fact.Role:
		// A role replaces the one before it, so "member" also speaks against the admin tuple.
		for _, relation := range r.Team.Relations {
			key := tuple.Key{User: f.Subject, Relation: relation, Object: f.Object}
			all = append(all, saying{key: key, inFavour: gives(r, f.Level, relation)})
		}
	case fact.Holder:
		subjectType, subjectID := tuple.Split(f.Subject)
		for _, template := range r.Datasource.Holders[f.Relation] {
			if template.SubjectType == subjectType {
				key := template.Fill(subjectID, datasourceID(*f))
				all = append(all, saying{key: key, inFavour: true})
			}
		}
	case fact.Created, fact.Named:
		if r.Datasource.HasLink() {
			all = append(all, saying{key: r.Datasource.LinkOf(datasourceID(*f)), inFavour: true})
		}
	default:
	}
	return all
}

func (l lens) appendSpoken(all []saying, f *fact.Fact) []saying {
	first := len(all)
	all = appendStated(all, l.rules, f)
	if f.Kind != fact.Grant && f.Kind != fact.Holder && f.Kind != fact.Adopted {
		return all
	}
	d := &l.rules.Datasource
	for _, said := range all[first:] {
		if objectType, id := tuple.Split(said.key.Object); objectType == d.MirrorFrom {
			said.key.Object = d.MirrorTo + ":" + id
			all = append(all, said)
		}
	}
	return all
}
