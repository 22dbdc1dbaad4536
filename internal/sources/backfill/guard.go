package backfill

import (
	"errors"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// IsNews reports whether the ledger has no word on the facts of one row. It also refuses a
// tie with an earlier backfill, which would be settled by chance.
func IsNews(v projection.View, facts []fact.Fact) bool {
	// A row that names a holder is about that, and not about the creation that comes with it.
	main := facts[0]
	if last := facts[len(facts)-1]; last.Kind == fact.Holder {
		main = last
	}
	return !hasWordOn(v, main) && !v.With(facts).Outranked(main)
}

// hasWordOn reports whether the ledger has a fact's key or, for a holder, any holder of its field.
func hasWordOn(v projection.View, f fact.Fact) bool {
	if f.Kind != fact.Holder {
		_, held := v.Facts.Get(f.Key)
		return held
	}
	for held := range v.Facts.About(f.Object) {
		if held.Kind == fact.Holder && held.Relation == f.Relation {
			return true
		}
	}
	return false
}

// Undoes returns a tuple that an event removed, under any rules, and that some facts would bring
// back. It looks past their own keys, since a revoke, a role or a list of one origin does not end
// the fact of another.
func Undoes(v projection.View, facts []fact.Fact) (tuple.Key, bool) {
	for _, f := range facts {
		for key := range v.Gives(f) {
			removedIn := func(era projection.View) bool {
				_, removed := era.RemovalOf(key)
				return removed
			}
			if !v.Judge(key).Present && slices.ContainsFunc(v.Eras(), removedIn) {
				return key, true
			}
		}
	}
	return tuple.Key{}, false
}

// RiskyCopy returns the copy that a mirror would call for once a tuple is adopted, if an event
// has taken anything from its subject there. The next repair would write it.
func RiskyCopy(v projection.View, m *model.Model, key tuple.Key) (tuple.Key, bool) {
	d := &v.Rules.Datasource
	objectType, id := tuple.Split(key.Object)
	if objectType != d.MirrorFrom {
		return tuple.Key{}, false
	}
	key.Object = d.MirrorTo + ":" + id
	for _, era := range v.Eras() {
		for _, relation := range m.Writable(d.MirrorTo) {
			onCopy := tuple.Key{User: key.User, Relation: relation, Object: key.Object}
			if _, took := era.Took(onCopy); took {
				return key, true
			}
		}
	}
	return tuple.Key{}, false
}

// Ready refuses a ledger that is between two sets of rules, where no plan could show what a fact
// gives under each.
func Ready(v projection.View) error {
	if len(v.Former) > 0 {
		return errors.New("a change of rules is under way: " +
			"finish it first, with `tuplesync repair --apply`")
	}
	return nil
}

func (b *Backfill) ready() (err error) {
	b.View(func(v projection.View) { err = Ready(v) })
	return err
}
