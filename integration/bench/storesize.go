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

// storeCosts is what things cost in stores of one size: µs for a raw tuple and a membership, and ms for the rest.
type storeCosts struct {
	tuples                                     int
	raw, membership, deletion, sweep, passerBy samples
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
	small, large := &storeCosts{tuples: part(5)}, &storeCosts{tuples: 10 * part(5)}
	name := fmt.Sprintf("%s with %d tuples, against a tenth as many", b.datastore(), large.tuples)
	for range *rounds {
		for _, costs := range []*storeCosts{small, large} {
			if !b.attempt(name, *limit, func(b *bench) { b.withSiteOf(costs.tuples, costs.run) }) {
				return
			}
		}
	}
	both := func(inLarge, inSmall samples, unit string) string {
		return fmt.Sprintf("%s %s, against %.0f", inLarge.text("%.0f"), unit, inSmall.median())
	}
	// Each cost is first set against raw writes in its own store.
	growth := func(inLarge, inSmall samples) samples { return inLarge.over(large.raw).over(inSmall.over(small.raw)) }
	b.add(name+": a tuple of a raw write", both(large.raw, small.raw, "µs"), large.raw.over(small.raw).text("%.2f"), "", "")
	b.atMost(name+": a membership", both(large.membership, small.membership, "µs"),
		growth(large.membership, small.membership), 1.3)
	b.atMost(name+": a deletion", both(large.deletion, small.deletion, "ms"), growth(large.deletion, small.deletion), 1.3)
	b.add(name+": OpenFGA's own reads for that deletion, one after another",
		both(large.sweep, small.sweep, "ms"), growth(large.sweep, small.sweep).text("%.2f"), "", "")
	b.report(name+": a removal sent just after that deletion", both(large.passerBy, small.passerBy, "ms"))
}

func (c *storeCosts) run(s *site) {
	count := part(25)
	direct := oracle.Tuples(historyFrom(count, count, joins(teams)))
	changes := changesOf(direct)
	c.raw = append(c.raw, milliseconds(timed(func() { s.writeRaw(changes, 100, 3) }))*1000/float64(count))

	s.startWorker()
	joined := history(count, joins(teams))
	messages := s.encode(joined)
	c.membership = append(c.membership, milliseconds(timed(func() { s.apply(messages) }))*1000/float64(count))

	p := s.newProber(len(doomedThings()))
	defer p.close()
	c.timeDeletions(s, p)
	s.drain()
	s.verify(slices.Concat(direct, oracle.Tuples(append(joined, p.sent...))))
}

// timeDeletions notes the mean of a datasource's, a team's and a user's, whose sweeps read differently.
func (c *storeCosts) timeDeletions(s *site, p *prober) {
	var deletions, sweeps samples
	for _, thing := range doomedThings() {
		// Each goes twice: alone, and with a removal behind it.
		s.apply(s.encode(thing.give()))
		sweeps = append(sweeps, milliseconds(timed(func() { s.sweepReads(thing.objects) })))
		deletion := s.encode([]events.Event{rig.Now(thing.deletion)})
		deletions = append(deletions, milliseconds(timed(func() { s.apply(deletion) })))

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
		objects:  []string{"team:doomed"},
		giving:   func(i int) events.Data { return rig.Roles("doomed", events.RoleMember, userID(i)) },
		deletion: events.ResourceDeleted{Resource: "team:doomed"},
	}, {
		objects:  []string{"user:doomed"},
		giving:   func(i int) events.Data { return rig.Grant(fmt.Sprint("user:doomed reader agent:a", i)) },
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
