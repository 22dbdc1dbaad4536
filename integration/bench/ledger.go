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

// insertMembers writes to the store $1 that each user in $2 is a member of the team in $3.
const insertMembers = `
	INSERT INTO tuple (store, object_type, object_id, relation, _user, user_type, ulid, inserted_at)
	SELECT $1, 'team', team, 'member', who, 'user', '00000000000000' || right(who, 12), now()
	FROM unnest($2::text[], $3::text[]) AS seeded (who, team)`

// seed puts memberships straight into the ledger and the store, since a million events would take
// minutes.
func (s *site) seed(all []events.Event) {
	// A worker's first start creates the ledger.
	s.startWorker()
	s.stopWorkers()
	caipe := must(rules.Load("caipe"))
	l := ledger.Open(s.broker)
	defer l.Close()
	check(l.Sync(s.ctx))
	for chunk := range slices.Chunk(all, 50_000) {
		var (
			facts        []fact.Fact
			users, teams []string
		)
		for _, event := range chunk {
			translated := must(projection.Translate(caipe, event, fact.At(event.Time)))
			membership := translated[0].Fact
			_, team := tuple.Split(membership.Object)
			facts = append(facts, membership)
			users = append(users, membership.Subject)
			teams = append(teams, team)
		}
		must(l.Merge(s.ctx, facts))
		if s.postgres == "" {
			s.writeRaw(changesOf(oracle.Tuples(chunk)), 100, 1)
			continue
		}
		s.sql(insertMembers, s.store.ID, users, teams)
	}
	if s.postgres != "" {
		s.sql("VACUUM ANALYZE tuple")
	}
}

// seeded is a site whose ledger has some facts, and what was measured on it.
type seeded struct {
	*site
	facts int
	// cost is the microseconds that an event took, and spent the processor time in them.
	cost  samples
	spent []usage
	// ready is the seconds that a worker took to start.
	ready samples
	// memory is the peak resident bytes for each fact.
	memory samples
}

// round starts a worker, and applies the next few of the events.
func (s *seeded) round(all []events.Event) {
	more := part(5)
	startUp := timed(func() { s.startWorker() })
	s.ready = append(s.ready, startUp.Seconds())
	messages := s.encode(all[s.facts : s.facts+more])
	rate, each := s.rate(more, func() { s.apply(messages) })
	s.cost = append(s.cost, 1e6/rate)
	s.spent = append(s.spent, each)
	s.facts += more
	s.memory = append(s.memory, peakResident(s.workers[0].PID())/float64(s.facts))
	s.stopWorkers()
}

func (b *bench) ledger() {
	facts := 10 * *size
	b.attempt(fmt.Sprintf("ledger of %d facts", facts), 4*(*limit), func(b *bench) {
		inRounds := *rounds * part(5)
		all := history(facts+inRounds, joins(teams))
		b.withSite(func(s *site) { b.ledgerRows(&seeded{site: s, facts: facts}, all) })
	})
}

func (b *bench) ledgerRows(large *seeded, all []events.Event) {
	large.seed(all[:large.facts])
	if b.chosen["facts"] {
		// The small ledger gets its own servers, so that the two can take turns and share nothing.
		b.withServers(*sqlite, func(other *bench) {
			other.withSite(func(s *site) {
				b.compareLedgers(&seeded{site: s, facts: *size}, large, all)
			})
		})
	}
	if b.chosen["repair"] {
		large.repair(large.facts)
	}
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
	b.atMost(name+"the cost of an event, against a tenth as many",
		large.cost.text("%.0f")+" µs", large.cost.over(small.cost), 1.2)
	b.usageRows = append(b.usageRows,
		usageRow("a membership, in a ledger a tenth as large", small.spent),
		usageRow(name+"a membership", large.spent))
	b.within(name+"peak resident memory a fact",
		large.memory.text("%.0f")+" bytes", large.memory, 500)
	b.within(name+"ready in", large.ready.text("%.1f")+" s", large.ready, 15)
	ofNATS := fmt.Sprintf("%d bytes of disk a fact, %d an event; %.0f MiB peak resident",
		stored.Bytes/stored.Msgs, stream.Bytes/stream.Msgs, peakResident(b.nats.PID())/mebibyte)
	b.report(name+"NATS", ofNATS)
	b.factBytes = large.memory.median()
}

// repair times the command against a bare read of the store. Its exit code also proves that the
// store holds exactly the ledger's tuples.
func (s *site) repair(want int) {
	var bare, repair samples
	for range *longRounds {
		read := 0
		reading := timed(func() { read = len(s.read()) })
		bare = append(bare, reading.Seconds())
		if read != want {
			check(fmt.Errorf("the store holds %d tuples, not %d", read, want))
		}
		repairing := timed(func() { check(s.command("repair").Run()) })
		repair = append(repair, repairing.Seconds())
	}
	measured := fmt.Sprintf("%s s; a bare read %.0f s", repair.text("%.0f"), bare.median())
	s.atMost("repair with no drift", measured, repair.over(bare), 1.3)
}
