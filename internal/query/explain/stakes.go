package explain

import (
	"cmp"
	"maps"
	"slices"

	openfga "github.com/openfga/go-sdk"

	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// place is one relation of one object.
type place struct{ object, relation string }

// stake is a place that events take from some subjects, with all that follows from it.
type stake struct {
	place
	// subjects has single subjects and wildcards. Everyone who has one of groups loses it too.
	subjects []string
	groups   []place
}

// stakes is all the access that some events take.
type stakes struct {
	model  *model.Model
	places map[place]*stake
	// suspended has the subjects that lose everything.
	suspended map[string]bool
}

// stakesOf takes the ledger with the events' facts in it, and what they change in the store.
func stakesOf(
	v projection.View, live *model.Model, facts []fact.Fact, changes []tuple.Change,
) stakes {
	s := stakes{model: live, places: map[place]*stake{}, suspended: map[string]bool{}}
	for _, f := range facts {
		if f.Kind == fact.Suspended && live.HasType(tuple.Type(f.Object)) {
			s.suspended[f.Object] = true
		}
	}
	for _, change := range changes {
		// A tuple that the model only subtracts takes access by being added.
		if change.Present == s.blocks(change.Key) {
			s.add(change.Key)
		}
	}
	// A removal may find no tuple just because the access comes by another way.
	for _, f := range facts {
		if f.Level != fact.Removed || (f.Kind != fact.Grant && f.Kind != fact.Role) {
			continue
		}
		for key := range v.Own(f) {
			// What only a team's admins have is at stake only for one who is an admin.
			isMeant := f.Kind == fact.Grant || slices.Contains(v.Rules.Team.Member, key.Relation)
			if isMeant && !v.Judge(key).Present && !s.blocks(key) {
				s.add(key)
			}
		}
	}
	return s
}

func (s stakes) blocks(key tuple.Key) bool {
	return s.model.OnlySubtracts(tuple.Type(key.Object), key.Relation)
}

func (s stakes) add(key tuple.Key) {
	objectType := tuple.Type(key.Object)
	user, userset := tuple.SplitUser(key.User)
	known := s.model.HasRelation(objectType, key.Relation) && s.model.HasType(tuple.Type(user))
	switch {
	case !known || s.suspended[key.User]:
	case len(s.model.Followed(objectType, key.Relation)) > 0:
		for _, relation := range s.model.Relations(objectType) {
			definition := s.model.Rewrite(objectType, relation)
			for _, followed := range followedBy(definition, key.Relation) {
				s.addGroup(place{key.Object, relation}, place{user, followed})
			}
		}
	case userset != "":
		s.addGroup(place{key.Object, key.Relation}, place{user, userset})
	default:
		at := s.at(place{key.Object, key.Relation})
		at.subjects = append(at.subjects, user)
	}
}

func (s stakes) addGroup(to, group place) {
	if s.model.HasRelation(tuple.Type(group.object), group.relation) {
		s.at(to).groups = append(s.at(to).groups, group)
	}
}

func (s stakes) at(p place) *stake {
	if s.places[p] == nil {
		s.places[p] = &stake{place: p}
	}
	return s.places[p]
}

// followedBy lists each X of a definition's "X from tupleset".
func followedBy(rewrite openfga.Userset, tupleset string) (relations []string) {
	if from := rewrite.TupleToUserset; from != nil && from.Tupleset.GetRelation() == tupleset {
		relations = append(relations, from.ComputedUserset.GetRelation())
	}
	for _, operand := range model.Operands(rewrite) {
		relations = append(relations, followedBy(operand, tupleset)...)
	}
	return relations
}

// inOrder lists the stakes by object and relation, each with its subjects once.
func (s stakes) inOrder() []*stake {
	all := slices.SortedFunc(maps.Values(s.places), func(a, b *stake) int {
		return cmp.Or(cmp.Compare(a.object, b.object), cmp.Compare(a.relation, b.relation))
	})
	for _, each := range all {
		slices.Sort(each.subjects)
		each.subjects = slices.Compact(each.subjects)
	}
	return all
}
