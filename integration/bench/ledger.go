package main

import (
	"fmt"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/ledger"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
)

// seed puts memberships straight into the ledger and the store, since a million events would take minutes.
func (s *site) seed(all []events.Event) {
	s.startWorker()
	s.stopWorkers()
	l, caipe := ledger.Open(s.broker), must(rules.Load("caipe"))
	defer l.Close()
	check(l.Sync(s.ctx))
	for chunk := range slices.Chunk(all, 50_000) {
		var (
			facts        []fact.Fact
			users, teams []string
		)
		for _, event := range chunk {
			f := must(projection.Translate(caipe, event, fact.At(event.Time)))[0].Fact
			_, team := tuple.Split(f.Object)
			facts, users, teams = append(facts, f), append(users, f.Subject), append(teams, team)
		}
		must(l.Merge(s.ctx, facts))
		if s.postgres == "" {
			s.writeRaw(changesOf(oracle.Tuples(chunk)), 100, 1)
			continue
		}
		s.sql(`INSERT INTO tuple (store, object_type, object_id, relation, _user, user_type, ulid, inserted_at)
			SELECT $1, 'team', team, 'member', who, 'user', '00000000000000' || right(who, 12), now() FROM unnest($2::text[], $3::text[]) AS seeded (who, team)`,
			s.store.ID, users, teams)
	}
	if s.postgres != "" {
		s.sql("VACUUM ANALYZE tuple")
	}
}

// seeded is a site whose ledger has some facts, and what was measured on it.
type seeded struct {
	*site
	facts                    int
	cost, cpu, ready, memory samples
}

// round starts a worker, and applies the next few of the events.
func (s *seeded) round(all []events.Event) {
	more := part(5)
	s.ready = append(s.ready, timed(func() { s.startWorker() }).Seconds())
	messages, pid := s.encode(all[s.facts:][:more]), s.workers[0].PID()
	used := cpuMicroseconds(pid)
	s.cost = append(s.cost, milliseconds(timed(func() { s.apply(messages) }))*1000/float64(more))
	s.cpu = append(s.cpu, (cpuMicroseconds(pid)-used)/float64(more))
	s.facts += more
	s.memory = append(s.memory, peakResident(pid)/float64(s.facts))
	s.stopWorkers()
}

func (b *bench) ledger() {
	b.attempt(fmt.Sprintf("ledger of %d facts", 10**size), 4**limit, func(b *bench) {
		all := history(10**size+*rounds*part(5), joins(teams))
		b.withSite(func(s *site) {
			large := &seeded{site: s, facts: 10 * *size}
			large.seed(all[:large.facts])
			if b.chosen["facts"] {
				// With servers of its own, the small ledger can take turns with the large, and share nothing.
				b.withServers(*sqlite, func(other *bench) {
					other.withSite(func(s *site) { b.compareLedgers(&seeded{site: s, facts: *size}, large, all) })
				})
			}
			if b.chosen["repair"] {
				large.repair(large.facts)
			}
		})
	})
}

func (b *bench) compareLedgers(small, large *seeded, all []events.Event) {
	name := fmt.Sprintf("ledger of %d facts: ", large.facts)
	small.seed(all[:small.facts])
	stored := large.ledgerState()
	for range *rounds {
		small.round(all)
		large.round(all)
	}
	small.verify(oracle.Tuples(all[:small.facts]))
	stream := must(large.broker.StreamInfo(b.ctx, large.broker.EventStream())).State
	b.atMost(name+"the cost of an event, against a tenth as many", large.cost.text("%.0f")+" µs", large.cost.over(small.cost), 1.2)
	b.add(name+"the worker's own processor time of that", large.cpu.text("%.0f")+" µs", large.cpu.over(small.cpu).text("%.2f"), "", "")
	b.within(name+"peak resident memory a fact", large.memory.text("%.0f")+" bytes", large.memory, 500)
	b.within(name+"ready in", large.ready.text("%.1f")+" s", large.ready, 15)
	b.report(name+"NATS", fmt.Sprintf("%d bytes of disk a fact, %d an event; %.0f MiB peak resident",
		stored.Bytes/stored.Msgs, stream.Bytes/stream.Msgs, peakResident(b.nats.PID())/(1<<20)))
	b.factBytes = large.memory.median()
}

// repair's exit code says that the store holds exactly the ledger's tuples.
func (s *site) repair(want int) {
	var bare, repair samples
	for range *longRounds {
		read := 0
		bare = append(bare, timed(func() { read = len(s.read()) }).Seconds())
		if read != want {
			check(fmt.Errorf("the store holds %d tuples, not %d", read, want))
		}
		repair = append(repair, timed(func() { check(s.command("repair").Run()) }).Seconds())
	}
	s.atMost("repair with no drift", fmt.Sprintf("%s s; a bare read %.0f s", repair.text("%.0f"), bare.median()), repair.over(bare), 1.3)
}
