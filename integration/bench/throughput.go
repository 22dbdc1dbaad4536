package main

import (
	"fmt"
	"log"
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
func (b *bench) rawRate(tuples []string, perCall, concurrency int) (rate float64) {
	b.withSite(func(s *site) {
		changes := changesOf(tuples)
		rate = float64(len(tuples)) / timed(func() { s.writeRaw(changes, perCall, concurrency) }).Seconds()
	})
	return rate
}

func (b *bench) calibrate() {
	tuples := oracle.Tuples(history(*size/10, joins(teams)))
	for _, concurrency := range []int{1, 2, 3, 4, 8} {
		rate := b.rawRate(tuples, 100, concurrency)
		if log.Printf("raw writes, %d at once: %.0f tuples/s", concurrency, rate); rate > b.ceiling {
			b.concurrency, b.ceiling = concurrency, rate
		}
	}
}

type workload struct {
	name     string
	events   []events.Event
	tuples   []string
	replicas int
	// units is what the rate counts: tuples, or events.
	units int
	rates samples
}

func (b *bench) throughput() {
	newWorkload := func(name string, replicas int, data func(int) events.Data) *workload {
		all := history(*size, data)
		tuples := oracle.Tuples(all)
		return &workload{name: name, events: all, tuples: tuples, replicas: replicas, units: len(tuples)}
	}
	distinct, churning, three := newWorkload("distinct memberships", 1, joins(teams)), newWorkload("churn of 1,000 tuples", 1, churn), newWorkload("three replicas, against one", 3, joins(teams))
	churning.units = *size
	byTuple := []*workload{distinct, newWorkload("all into one team", 1, joins(1)), newWorkload("a mix of all types", 1, mix), newWorkload("distinct grants", 1, grants)}

	var raw, single samples
	for range *rounds {
		raw, single = append(raw, b.rawRate(distinct.tuples, 100, b.concurrency)), append(single, b.rawRate(distinct.tuples[:oneByOne], 1, b.concurrency))
		log.Printf("raw: %.0f/s", raw[len(raw)-1])
		for _, w := range append(byTuple, churning, three) {
			b.withSite(func(s *site) {
				for range w.replicas {
					s.startWorker()
				}
				messages := s.encode(w.events)
				w.rates = append(w.rates, float64(w.units)/timed(func() { s.apply(messages) }).Seconds())
				log.Printf("%s: %.0f/s", w.name, w.rates[len(w.rates)-1])
				s.verify(w.tuples)
			})
		}
	}
	b.ceiling = raw.median()
	b.report(fmt.Sprintf("baseline: raw writes of 100 tuples, %d at once", b.concurrency), raw.text("%.0f")+" tuples/s")
	b.add("baseline: one write for each event", single.text("%.0f")+" tuples/s", single.over(raw).text("%.2f"), "", "")
	for _, w := range byTuple {
		b.atLeast(w.name, w.rates.text("%.0f")+" tuples/s", w.rates.over(raw), 0.8)
	}
	b.atLeast(churning.name, churning.rates.text("%.0f")+" events/s", churning.rates.over(raw), 3)
	b.atLeast(three.name, three.rates.text("%.0f")+" tuples/s", three.rates.over(distinct.rates), 0.9)
}
