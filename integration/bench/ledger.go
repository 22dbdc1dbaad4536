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

func (b *bench) ledger() {
	large, more := 10**size, *size/10
	all := history(large+*rounds*more, joins(teams))
	var costs, cpu [2]samples
	for i, facts := range []int{*size, large} {
		b.withSite(func(s *site) {
			s.seed(all[:facts])
			disk := must(s.broker.StreamInfo(s.ctx, s.broker.LedgerStream())).State.Bytes
			var ready, memory samples
			for round := range *rounds {
				ready = append(ready, timed(func() { s.startWorker() }).Seconds())
				messages := s.encode(all[facts+round*more:][:more])
				used := cpuMicroseconds(s.workers[0].PID())
				costs[i] = append(costs[i], milliseconds(timed(func() { s.apply(messages) }))*1000/float64(more))
				cpu[i] = append(cpu[i], (cpuMicroseconds(s.workers[0].PID())-used)/float64(more))
				memory = append(memory, peakResident(s.workers[0].PID())/float64(facts+(round+1)*more))
				s.stopWorkers()
			}
			if facts != large {
				return
			}
			name, stream := fmt.Sprintf("ledger of %d facts: ", large), must(s.broker.StreamInfo(s.ctx, s.broker.EventStream())).State
			b.atMost(name+"the cost of an event, against a tenth as many", costs[1].text("%.0f")+" µs", costs[1].over(costs[0]), 1.2)
			b.add(name+"the worker's own processor time of that", cpu[1].text("%.0f")+" µs", cpu[1].over(cpu[0]).text("%.2f"), "", "")
			b.add(name+"peak resident memory a fact", memory.text("%.0f")+" bytes", "", "at most 500", verdict(memory.median() <= 500))
			b.add(name+"ready in", ready.text("%.1f")+" s", "", "at most 15", verdict(ready.median() <= 15))
			b.report(name+"NATS", fmt.Sprintf("%d bytes of disk a fact, %d an event; %.0f MiB peak resident",
				disk/uint64(large), stream.Bytes/stream.Msgs, peakResident(b.nats.PID())/(1<<20))) //nolint:gosec // It is positive.
			s.repair(large + *rounds*more)
		})
	}
}

// repair runs once, since it takes minutes. Its exit code says that the store holds exactly the ledger's tuples.
func (s *site) repair(want int) {
	read := 0
	bare := timed(func() { read = len(s.read()) }).Seconds()
	if read != want {
		check(fmt.Errorf("the store holds %d tuples, not %d", read, want))
	}
	repair := timed(func() { check(s.command("repair").Run()) }).Seconds()
	s.atMost("repair with no drift, one run", fmt.Sprintf("%.0f s; a bare read %.0f s", repair, bare), samples{repair / bare}, 1.3)
}
