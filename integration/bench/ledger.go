package main

import (
	"fmt"
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/ledger"
	"github.com/tuplesync/tuplesync/internal/project"
	"github.com/tuplesync/tuplesync/internal/rules"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/tuple"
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
			f := must(project.Translate(caipe, event, fact.At(event.Time)))[0].Fact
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
	more := *size / 5
	s.ready = append(s.ready, timed(func() { s.startWorker() }).Seconds())
	messages, pid := s.encode(all[s.facts:][:more]), s.workers[0].PID()
	used := cpuMicroseconds(pid)
	s.cost = append(s.cost, milliseconds(timed(func() { s.apply(messages) }))*1000/float64(more))
	s.cpu = append(s.cpu, (cpuMicroseconds(pid)-used)/float64(more))
	s.facts += more
	s.memory = append(s.memory, peakResident(pid)/float64(s.facts))
	s.stopWorkers()
}

// ledger gives the small ledger servers of its own, so that the two can take turns and share nothing.
func (b *bench) ledger() {
	other := *b
	other.withServers(func() {
		other.withSite(func(small *site) {
			b.withSite(func(large *site) {
				b.compareLedgers(&seeded{site: small, facts: *size}, &seeded{site: large, facts: 10 * *size})
			})
		})
	})
}

func (b *bench) compareLedgers(small, large *seeded) {
	all, name := history(large.facts+*rounds**size, joins(teams)), fmt.Sprintf("ledger of %d facts: ", large.facts)
	small.seed(all[:small.facts])
	large.seed(all[:large.facts])
	stored := must(large.broker.StreamInfo(b.ctx, large.broker.LedgerStream())).State
	for range *rounds {
		small.round(all)
		large.round(all)
	}
	small.verify(oracle.Tuples(all[:small.facts]))
	stream := must(large.broker.StreamInfo(b.ctx, large.broker.EventStream())).State
	b.atMost(name+"the cost of an event, against a tenth as many", large.cost.text("%.0f")+" µs", large.cost.over(small.cost), 1.2)
	b.add(name+"the worker's own processor time of that", large.cpu.text("%.0f")+" µs", large.cpu.over(small.cpu).text("%.2f"), "", "")
	b.add(name+"peak resident memory a fact", large.memory.text("%.0f")+" bytes", "", "at most 500", verdict(large.memory.median() <= 500))
	b.add(name+"ready in", large.ready.text("%.1f")+" s", "", "at most 15", verdict(large.ready.median() <= 15))
	b.report(name+"NATS", fmt.Sprintf("%d bytes of disk a fact, %d an event; %.0f MiB peak resident",
		stored.Bytes/stored.Msgs, stream.Bytes/stream.Msgs, peakResident(b.nats.PID())/(1<<20)))
	large.repair(large.facts)
}

// repair's exit code says that the store holds exactly the ledger's tuples.
func (s *site) repair(want int) {
	var bare, repair samples
	for range *rounds {
		read := 0
		if bare = append(bare, timed(func() { read = len(s.read()) }).Seconds()); read != want {
			check(fmt.Errorf("the store holds %d tuples, not %d", read, want))
		}
		repair = append(repair, timed(func() { check(s.command("repair").Run()) }).Seconds())
	}
	s.atMost("repair with no drift", fmt.Sprintf("%s s; a bare read %.0f s", repair.text("%.0f"), bare.median()), repair.over(bare), 1.3)
}
