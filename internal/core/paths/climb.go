package paths

import (
	"cmp"
	"maps"
	"slices"

	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// climber reads upwards from a subject. It follows every tuple, whether it gives or blocks.
type climber struct {
	shape  shape
	needed map[string]bool
	reads  *reads
	seen   map[place]bool
	tuples map[tuple.Key]tuple.Stored
}

// climb returns all the tuples that bear on what a subject has of the targets, and the places of
// the targets that they lead to.
func (w Walk) climb(subject string, targets []Target) ([]tuple.Stored, []place, error) {
	s := newShape(w.Model)
	c := climber{
		shape:  s,
		needed: s.below(targets),
		reads:  newReads(Walk{Source: w.Source}),
		seen:   map[place]bool{},
		tuples: map[tuple.Key]tuple.Stored{},
	}
	if object, relation := tuple.SplitUser(subject); relation != "" {
		c.arrive(place{object, relation})
	} else {
		for _, name := range namesOf(subject) {
			c.follow(name)
		}
	}
	if err := c.reads.finish(); err != nil {
		return nil, nil, err
	}
	var reached []place
	for at := range c.seen {
		if slices.Contains(targets, at.target()) {
			reached = append(reached, at)
		}
	}
	slices.SortFunc(reached, func(a, b place) int {
		return cmp.Or(cmp.Compare(a.object, b.object), cmp.Compare(a.relation, b.relation))
	})
	return slices.Collect(maps.Values(c.tuples)), reached, nil
}

func (c climber) arrive(at place) {
	if !c.seen[at] {
		c.seen[at] = true
		c.follow(at.userset())
	}
}

func (c climber) follow(user string) {
	object, _ := tuple.SplitUser(user)
	for _, u := range c.shape[model.FormOf(user)] {
		if !c.needed[u.by.form()] {
			continue
		}
		if u.tuples == "" {
			c.arrive(place{object, u.by.Relation})
			continue
		}
		filter := tuple.Key{User: user, Relation: u.tuples, Object: u.by.Type + ":"}
		if u.parent {
			filter.User = object
		}
		c.reads.want(filter, func(t tuple.Stored, _ bool) {
			c.tuples[t.Key] = t
			c.arrive(place{t.Object, u.by.Relation})
		})
	}
}
