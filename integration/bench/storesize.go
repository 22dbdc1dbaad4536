package main

import (
	"fmt"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// doomedTuples is how many tuples each deletion ends.
const doomedTuples = 100

// storeCosts is what things cost in stores of one size.
type storeCosts struct {
	tuples int
	// These are microseconds, for a tuple of a raw write and for a membership.
	raw, membership samples
	// These are milliseconds: for a deletion, for the bare reads that it needs, and for a removal
	// that is sent just after it.
	deletion, sweep, passerBy samples
}

func (b *bench) storeSize() {
	for _, key := range []string{"size-postgres", "size-sqlite"} {
		if !b.chosen[key] {
			continue
		}
		b.withServers(key == "size-sqlite", func(b *bench) {
			if key == "size-postgres" && b.postgres == "" {
				b.report("a larger store on Postgres: not measured", "it needs Postgres")
				return
			}
			b.compareStores()
		})
	}
}

func (b *bench) compareStores() {
	small := &storeCosts{tuples: part(5)}
	large := &storeCosts{tuples: 10 * small.tuples}
	name := fmt.Sprintf("%s with %d tuples, against a tenth as many", b.datastore(), large.tuples)
	for range *rounds {
		for _, costs := range []*storeCosts{small, large} {
			run := func(b *bench) { b.withSiteOf(costs.tuples, costs.run) }
			if !b.attempt(name, *limit, run) {
				return
			}
		}
	}
	b.reportStores(name, small, large)
}

func (b *bench) reportStores(name string, small, large *storeCosts) {
	both := func(inLarge, inSmall samples, unit string) string {
		return fmt.Sprintf("%s %s, against %.0f", inLarge.text("%.0f"), unit, inSmall.median())
	}
	// Each cost is first set against raw writes in its own store.
	growth := func(inLarge, inSmall samples) samples {
		return inLarge.over(large.raw).over(inSmall.over(small.raw))
	}
	b.compare(name+": a tuple of a raw write",
		both(large.raw, small.raw, "µs"),
		large.raw.over(small.raw))
	b.atMost(name+": a membership",
		both(large.membership, small.membership, "µs"),
		growth(large.membership, small.membership), 1.3)
	b.atMost(name+": a deletion",
		both(large.deletion, small.deletion, "ms"),
		growth(large.deletion, small.deletion), 1.3)
	b.compare(name+": OpenFGA's own reads for that deletion, one after another",
		both(large.sweep, small.sweep, "ms"),
		growth(large.sweep, small.sweep))
	b.report(name+": a removal sent just after that deletion",
		both(large.passerBy, small.passerBy, "ms"))
}

func (c *storeCosts) run(s *site) {
	count := part(25)
	direct := oracle.Tuples(historyFrom(count, count, joins(teams)))
	changes := changesOf(direct)
	writing := timed(func() { s.writeRaw(changes, 100, 3) })
	c.raw = append(c.raw, microsecondsEach(writing, count))

	s.startWorker()
	joined := history(count, joins(teams))
	messages := s.encode(joined)
	applying := timed(func() { s.apply(messages) })
	c.membership = append(c.membership, microsecondsEach(applying, count))

	p := s.newProber(len(doomedThings()))
	defer p.close()
	c.timeDeletions(s, p)
	s.drain()
	s.verify(slices.Concat(direct, oracle.Tuples(append(joined, p.sent...))))
}

// timeDeletions notes the mean cost of deleting a datasource, a team and a user, since the sweep
// for each makes different reads.
func (c *storeCosts) timeDeletions(s *site, p *prober) {
	var deletions, sweeps samples
	for _, thing := range doomedThings() {
		// Each is deleted twice: first alone, and then with a removal behind it.
		s.apply(s.encode(thing.give()))
		sweeping := timed(func() { s.sweepReads(thing.objects) })
		sweeps = append(sweeps, milliseconds(sweeping))
		deletion := s.encode([]events.Event{rig.Now(thing.deletion)})
		deleting := timed(func() { s.apply(deletion) })
		deletions = append(deletions, milliseconds(deleting))

		s.apply(s.encode(thing.give()))
		s.send(rig.Now(thing.deletion))
		p.launch()
		p.wait()
		s.drain()
	}
	c.deletion = append(c.deletion, deletions.mean())
	c.sweep = append(c.sweep, sweeps.mean())
	c.passerBy = append(c.passerBy, p.wait().mean())
}

// doomed is a thing to delete: its objects, and the event that gives each of its tuples.
type doomed struct {
	objects  []string
	giving   func(i int) events.Data
	deletion events.Data
}

func doomedThings() []doomed {
	return []doomed{{
		objects: []string{"knowledge_base:doomed", "data_source:doomed"},
		giving: func(i int) events.Data {
			if i == 0 {
				return events.DatasourceCreated{DatasourceID: "doomed"}
			}
			return rig.Grant(userID(i) + " reader knowledge_base:doomed")
		},
		deletion: events.DatasourceDeleted{DatasourceID: "doomed"},
	}, {
		objects: []string{"team:doomed"},
		giving: func(i int) events.Data {
			return rig.Roles("doomed", events.RoleMember, userID(i))
		},
		deletion: events.ResourceDeleted{Resource: "team:doomed"},
	}, {
		objects: []string{"user:doomed"},
		giving: func(i int) events.Data {
			return rig.Grant(fmt.Sprint("user:doomed reader agent:a", i))
		},
		deletion: events.ResourceDeleted{Resource: "user:doomed"},
	}}
}

func (d doomed) give() (all []events.Event) {
	for i := range doomedTuples {
		all = append(all, rig.Now(d.giving(i)))
	}
	return all
}

// sweepReads makes the reads that any program needs to find every tuple which names some objects.
func (s *site) sweepReads(objects []string) {
	models := must(s.store.History(s.ctx))
	var filters []tuple.Key
	for _, object := range objects {
		if models.TakesTuples(tuple.Type(object)) {
			filters = append(filters, tuple.Key{Object: object})
		}
		for _, mention := range models.Mentions(tuple.Type(object)) {
			filter := tuple.Key{User: object, Object: mention.ObjectType + ":"}
			if mention.Userset != "" {
				filter.User += "#" + mention.Userset
			}
			filters = append(filters, filter)
		}
	}
	for _, filter := range filters {
		check(s.store.Scan(s.ctx, patient, filter, func([]tuple.Stored) error { return nil }))
	}
}
