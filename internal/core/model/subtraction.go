package model

import (
	"slices"
	"strings"

	openfga "github.com/openfga/go-sdk"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// permissionPrefix starts the relations that applications ask about, by OpenFGA's convention. What
// gives one of those gives access, even if another relation subtracts it.
const permissionPrefix = "can_"

// OnlySubtracts reports whether the tuples of a relation can only take access away, as those of
// blocked do in "viewer but not blocked". Removing one would give access.
func (m *Model) OnlySubtracts(objectType, relation string) bool {
	return m.subtracted()[node{objectType, relation}]
}

// Subtracted lists the relations that OnlySubtracts, as sorted "type#relation".
func (m *Model) Subtracted() []string {
	var names []string
	for n := range m.subtracted() {
		names = append(names, n.objectType+"#"+n.relation)
	}
	slices.Sort(names)
	return names
}

// effect is a relation that something feeds, and whether it counts against that relation.
type effect struct {
	on      node
	against bool
}

// signs is the model's graph, with the direction in which each relation moves those that it feeds.
type signs struct {
	model *Model
	feeds map[node][]effect
	// own has what a relation's tuples do to that relation itself.
	own map[node][]effect
	// reach caches all that a relation feeds, directly or not, and itself.
	reach map[node]map[node]bool
}

func findSubtracted(m *Model) map[node]bool {
	s := signs{
		model: m,
		feeds: map[node][]effect{},
		own:   map[node][]effect{},
		reach: map[node]map[node]bool{},
	}
	for objectType, relations := range m.types {
		for name, r := range relations {
			s.add(r.rewrite, effect{on: node{objectType, name}})
		}
	}
	subtracted := map[node]bool{}
	for n := range s.own {
		if s.onlySubtracts(n) {
			subtracted[n] = true
		}
	}
	return subtracted
}

// add connects each relation that a rewrite reads to the one that it defines.
func (s signs) add(rewrite openfga.Userset, to effect) {
	if rewrite.Difference != nil {
		s.add(rewrite.Difference.Base, to)
		s.add(rewrite.Difference.Subtract, effect{on: to.on, against: !to.against})
		return
	}
	for _, child := range children(rewrite) {
		s.add(child, to)
	}
	read := s.model.readBy(rewrite, to.on)
	if rewrite.This != nil {
		s.own[to.on] = append(s.own[to.on], to)
		for _, allowed := range s.model.types[to.on.objectType][to.on.relation].direct {
			if userType, userset := tuple.SplitUser(allowed.form); userset != "" {
				read = append(read, node{userType, userset})
			}
		}
	}
	for _, from := range read {
		s.feeds[from] = append(s.feeds[from], to)
	}
}

// onlySubtracts reports whether every way from a relation's tuples meets a subtraction before it
// meets an answer. It looks no further than that: the relation that subtracts may be asked about,
// whatever else is made of it.
func (s signs) onlySubtracts(start node) bool {
	seen := map[effect]bool{}
	subtracts := false
	for todo := slices.Clone(s.own[start]); len(todo) > 0; todo = todo[1:] {
		switch at := todo[0]; {
		case at.against:
			subtracts = true
		case seen[at]:
		case strings.HasPrefix(strings.ToLower(at.on.relation), permissionPrefix):
			return false
		case s.isFinal(at.on):
			return false
		default:
			seen[at] = true
			todo = append(todo, s.feeds[at.on]...)
		}
	}
	return subtracts
}

// isFinal reports whether a relation is there only to be asked about: it feeds no other, or only
// those that feed it in turn. In a cycle that subtracts, only the relations that subtract are.
func (s signs) isFinal(n node) bool {
	cycleSubtracts, itSubtracts := false, false
	for other := range s.reachOf(n) {
		if !s.reachOf(other)[n] {
			return false
		}
		for _, fed := range s.feeds[other] {
			cycleSubtracts = cycleSubtracts || fed.against
			itSubtracts = itSubtracts || (fed.against && fed.on == n)
		}
	}
	return itSubtracts || !cycleSubtracts
}

func (s signs) reachOf(n node) map[node]bool {
	if s.reach[n] == nil {
		s.reach[n] = map[node]bool{}
		s.model.graph.visit(n, s.reach[n])
	}
	return s.reach[n]
}
