package main

import (
	"fmt"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/oracle"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

const (
	teams       = 500
	churnTuples = 1000
	// maxListed is the most that one event may list.
	maxListed = 10_000
)

// userID is as long as a Keycloak subject. The multiplier scatters the ids, as random ones are.
func userID(i int) string {
	return fmt.Sprintf("user:%08x-0000-4000-8000-%012d", i*2654435761%(1<<32), i)
}

func history(count int, data func(i int) events.Data) []events.Event {
	return historyFrom(0, count, data)
}

// historyFrom returns the events that follow a history of first events.
func historyFrom(first, count int, data func(i int) events.Data) []events.Event {
	all := make([]events.Event, count)
	for n := range all {
		i := first + n
		all[n] = events.Event{
			ID:     userID(i)[len("user:"):],
			Source: "bench",
			Time:   oracle.Start.Add(time.Duration(i) * time.Millisecond),
			Data:   data(i),
		}
	}
	return all
}

func joins(teams int) func(int) events.Data {
	return func(i int) events.Data {
		return rig.Roles(fmt.Sprint("t", i%teams), events.RoleMember, userID(i))
	}
}

func grants(i int) events.Data {
	return rig.Grant(fmt.Sprintf("%s reader agent:a%d", userID(i), i%teams))
}

// churn passes over the same memberships again and again, and has their users join and leave.
func churn(i int) events.Data {
	pass := i / churnTuples
	role := events.RoleMember
	if (pass+i%3)%2 == 1 {
		role = events.RoleNone
	}
	return rig.Roles(fmt.Sprint("t", i%teams), role, userID(i%churnTuples))
}

// mix has, in each thousand events, 140 datasources, 300 grants, 550 memberships, 6 changes of
// status and 4 deletions.
func mix(i int) events.Data {
	block, n := i/1000, i%1000
	datasource := fmt.Sprintf("d%d-%d", block, i%140)
	switch {
	case n < 140:
		return events.DatasourceCreated{
			DatasourceID: datasource,
			Owner:        events.HeldBy(fmt.Sprint("team:t", i%teams)),
			Creator:      events.HeldBy(userID(i)),
		}
	case n < 440:
		return rig.Grant(userID(i) + " read knowledge_base:" + datasource)
	case n < 990:
		return joins(teams)(i)
	case n < 996:
		status := events.StatusArchived
		if n%2 == 1 {
			status = events.StatusActive
		}
		return events.TeamStatusChanged{Team: fmt.Sprint("t", block%teams), Status: status}
	case n < 998:
		return events.DatasourceDeleted{DatasourceID: datasource}
	}
	return events.ResourceDeleted{Resource: userID(i - 200)}
}

// manyReaders shares a datasource through whole lists, which are quick to set up. Each list has an
// origin of its own, or it would end the others.
func manyReaders(id string, readers int) (all []events.Event) {
	for first := 0; first < readers; first += maxListed {
		created := events.DatasourceCreated{DatasourceID: id, Origin: fmt.Sprint("list", first)}
		for i := first; i < min(first+maxListed, readers); i++ {
			created.SharedWith = append(created.SharedWith, userID(i))
		}
		all = append(all, rig.Now(created))
	}
	return all
}

// part is -events over a divisor, so that every row scales with that flag.
func part(divisor int) int { return max(*size/divisor, 1) }
