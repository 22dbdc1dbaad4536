package main

import (
	"fmt"
	"log"
	"regexp"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const (
	teams       = 500
	churnTuples = 1000
	// oneByOne is how many writes the slow baseline makes. Its rate does not depend on that.
	oneByOne = 1500
)

// userID is as long as a Keycloak subject.
func userID(i int) string {
	return fmt.Sprintf("user:%08x-0000-4000-8000-%012d", i*2654435761%(1<<32), i)
}

func history(count int, data func(i int) events.Data) []events.Event {
	all := make([]events.Event, count)
	for i := range all {
		all[i] = events.Event{ID: userID(i)[len("user:"):], Source: "bench", Time: oracle.Start.Add(time.Duration(i) * time.Millisecond), Data: data(i)}
	}
	return all
}

func joins(teams int) func(int) events.Data {
	return func(i int) events.Data { return rig.Roles(fmt.Sprint("t", i%teams), events.RoleMember, userID(i)) }
}

func grants(i int) events.Data {
	return rig.Grant(fmt.Sprintf("%s reader agent:a%d", userID(i), i%teams))
}

func churn(i int) events.Data {
	return rig.Roles(fmt.Sprint("t", i%teams), []events.Role{events.RoleMember, events.RoleNone}[(i/churnTuples+i%3)%2], userID(i%churnTuples))
}

// mix has, in each thousand events, 550 memberships, 300 grants, 140 datasources, 6 changes of status and 4 deletions.
func mix(i int) events.Data {
	block, n := i/1000, i%1000
	team, datasource := fmt.Sprint("t", i%teams), fmt.Sprintf("d%d-%d", block, i%140)
	switch {
	case n < 140:
		return events.DatasourceCreated{DatasourceID: datasource, Owner: events.HeldBy("team:" + team), Creator: events.HeldBy(userID(i))}
	case n < 440:
		return rig.Grant(userID(i) + " read knowledge_base:" + datasource)
	case n < 990:
		return joins(teams)(i)
	case n < 996:
		return events.TeamStatusChanged{Team: fmt.Sprint("t", block%teams), Status: []events.Status{events.StatusArchived, events.StatusActive}[n%2]}
	case n < 998:
		return events.DatasourceDeleted{DatasourceID: datasource}
	}
	return events.ResourceDeleted{Resource: userID(i - 200)}
}

// rawRate is in tuples a second.
func (b *bench) rawRate(tuples []string, perCall, concurrency int) (rate float64, each usage) {
	b.withSite(func(s *site) {
		changes := changesOf(tuples)
		rate, each = s.rate(len(tuples), func() { s.writeRaw(changes, perCall, concurrency) })
	})
	return rate, each
}

func (b *bench) calibrate() {
	tuples := oracle.Tuples(history(*size/10, joins(teams)))
	for _, concurrency := range []int{1, 2, 3, 4, 8} {
		rate, _ := b.rawRate(tuples, 100, concurrency)
		if log.Printf("raw writes, %d at once: %.0f tuples/s", concurrency, rate); rate > b.ceiling {
			b.concurrency, b.ceiling = concurrency, rate
		}
	}
}

type workload struct {
	name     string
	data     func(int) events.Data
	replicas int
	// byEvent counts the rate in events, and not in tuples.
	byEvent bool
	target  float64
	// against is the workload that its ratio is to.
	against *workload

	events []events.Event
	tuples []string
	rates  samples
	usage  []usage
}

func (w *workload) note(rate float64, each usage) {
	w.rates, w.usage = append(w.rates, rate), append(w.usage, each)
	log.Printf("%.0f/s %s", rate, usageRow(w.name, []usage{each}))
}

func (w *workload) run(s *site) {
	if w.events == nil {
		w.events = history(*size, w.data)
		w.tuples = oracle.Tuples(w.events)
	}
	for range w.replicas {
		s.startWorker()
	}
	messages, units := s.encode(w.events), len(w.tuples)
	if w.byEvent {
		units = len(w.events)
	}
	w.note(s.rate(units, func() { s.apply(messages) }))
	s.verify(w.tuples)
}

func (b *bench) throughput() {
	raw, single := &workload{name: "raw writes"}, &workload{name: "one write for each event"}
	distinct := &workload{name: "distinct memberships", data: joins(teams), replicas: 1, target: 0.8, against: raw}
	workloads, chosen := []*workload{
		distinct,
		{name: "three replicas, against one", data: joins(teams), replicas: 3, target: 0.9, against: distinct},
		{name: "all into one team", data: joins(1), replicas: 1, target: 0.8, against: raw},
		{name: "a mix of all types", data: mix, replicas: 1, target: 0.8, against: raw},
		{name: "distinct grants", data: grants, replicas: 1, target: 0.8, against: raw},
		{name: "churn of 1,000 tuples", data: churn, replicas: 1, byEvent: true, target: 3, against: raw},
	}, must(regexp.Compile(*named))
	workloads = slices.DeleteFunc(workloads, func(w *workload) bool {
		return !chosen.MatchString(w.name) || (w.against != raw && !chosen.MatchString(w.against.name))
	})

	tuples := oracle.Tuples(history(*size, joins(teams)))
	for range *rounds {
		raw.note(b.rawRate(tuples, 100, b.concurrency))
		single.note(b.rawRate(tuples[:min(oneByOne, len(tuples))], 1, b.concurrency))
		for _, w := range workloads {
			b.withSite(w.run)
		}
	}
	b.ceiling = raw.rates.median()
	b.report(fmt.Sprintf("baseline: raw writes of 100 tuples, %d at once", b.concurrency), raw.rates.text("%.0f")+" tuples/s")
	b.add("baseline: one write for each event", single.rates.text("%.0f")+" tuples/s", single.rates.over(raw.rates).text("%.2f"), "", "")
	b.usageRows = []string{usageRow(raw.name, raw.usage)}
	for _, w := range workloads {
		unit := " tuples/s"
		if w.byEvent {
			unit = " events/s"
		}
		b.atLeast(w.name, w.rates.text("%.0f")+unit, w.rates.over(w.against.rates), w.target)
		b.usageRows = append(b.usageRows, usageRow(w.name, w.usage))
	}
}
