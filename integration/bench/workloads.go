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

// userID is as long as a Keycloak subject.
func userID(i int) string {
	return fmt.Sprintf("user:%08x-0000-4000-8000-%012d", i*2654435761%(1<<32), i)
}

func history(count int, data func(i int) events.Data) []events.Event {
	return historyFrom(0, count, data)
}

// historyFrom goes on where a history of the length first ends.
func historyFrom(first, count int, data func(i int) events.Data) []events.Event {
	all := make([]events.Event, count)
	for n := range all {
		i := first + n
		at := oracle.Start.Add(time.Duration(i) * time.Millisecond)
		all[n] = events.Event{ID: userID(i)[len("user:"):], Source: "bench", Time: at, Data: data(i)}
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

// manyReaders uses whole lists, which are quick to set up. Each has an origin of its own, or it would end the others.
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

// part is a share of -events, so that every row scales with it.
func part(divisor int) int { return max(*size/divisor, 1) }
