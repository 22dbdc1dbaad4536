package oracle

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"github.com/tuplesync/tuplesync/events"
)

// Start is the earliest time in a history.
var Start = time.Date(2024, 3, 1, 10, 0, 0, 0, time.UTC)

// World bounds a history. The smaller it is, the more its events collide.
type World struct {
	// Prefix starts every id, so that two worlds can share a store.
	Prefix string
	// Things is the number of users, of teams and of datasources.
	Things int
	// Instants is the number of different times.
	Instants int
	// Present adds what the last release rejects: sets, parts, expiries, suspensions and typed
	// wildcards. Such a history needs the model of ModelFile. Its expiries are long past, far off,
	// or within Soon of this time.
	Present time.Time
	// BadClocks makes some events state no time, or one after Present.
	BadClocks bool
}

// Random returns a generator that gives the same numbers for the same seed.
func Random(seed uint64) *rand.Rand {
	return rand.New(rand.NewPCG(seed, 0)) //nolint:gosec // Tests must be repeatable.
}

// History returns events that the sample model accepts, in no order of time.
func (w World) History(random *rand.Rand, length int) []events.Event {
	g := generator{w, random}
	if !w.Present.IsZero() {
		return g.fullHistory(length)
	}
	history := make([]events.Event, length)
	for i := range history {
		history[i] = events.Event{
			ID:     w.Prefix + "e" + strconv.Itoa(i),
			Source: pick(g, "ui", "ingestor"),
			Time:   g.instant(),
			Data:   g.data(),
		}
	}
	return history
}

// Scramble returns a history in another order, with some events repeated.
func Scramble(random *rand.Rand, history []events.Event) []events.Event {
	scrambled := slices.Clone(history)
	for range random.IntN(len(history)/2 + 1) {
		scrambled = append(scrambled, history[random.IntN(len(history))])
	}
	random.Shuffle(len(scrambled), func(i, j int) {
		scrambled[i], scrambled[j] = scrambled[j], scrambled[i]
	})
	return scrambled
}

// generator makes the events of a world. Moving one of its draws changes every seed's history.
type generator struct {
	World
	*rand.Rand
}

func pick[T any](g generator, choices ...T) T { return choices[g.IntN(len(choices))] }

// id gives every kind of thing the same ids, with characters that mean something to NATS.
func (g generator) id() string     { return g.Prefix + "a.>,é" + strconv.Itoa(g.IntN(g.Things)) }
func (g generator) user() string   { return "user:" + g.id() }
func (g generator) team() string   { return "team:" + g.id() }
func (g generator) origin() string { return pick(g, "", "manual", "okta") }

func (g generator) instant() time.Time {
	return Start.Add(time.Duration(g.IntN(g.Instants)) * time.Second)
}

func (g generator) data() events.Data {
	switch n := g.IntN(20); {
	case n < 4:
		return g.datasource()
	case n < 5:
		return events.DatasourceDeleted{DatasourceID: g.id()}
	case n < 10:
		return g.membership()
	case n < 17:
		return g.grant()
	case n < 19:
		return events.TeamStatusChanged{
			Team:   g.id(),
			Status: pick(g, events.StatusActive, events.StatusArchived),
		}
	}
	return events.ResourceDeleted{Resource: pick(g, g.user(), g.team(), "agent:"+g.id())}
}

func (g generator) membership() events.Data {
	change := events.TeamMembershipChanged{
		Team:     g.id(),
		Origin:   g.origin(),
		Complete: g.IntN(3) == 0,
	}
	for range g.IntN(4) {
		change.Members = append(change.Members, events.Member{
			Subject: g.user(),
			Role:    pick(g, events.RoleNone, events.RoleMember, events.RoleAdmin),
		})
	}
	return change
}

func (g generator) datasource() events.Data {
	var absent events.Holder
	nobody := events.Nobody()
	created := events.DatasourceCreated{
		DatasourceID: g.id(),
		Origin:       g.origin(),
		Creator:      pick(g, absent, absent, nobody, events.HeldBy(g.user())),
		Owner:        pick(g, absent, nobody, events.HeldBy(g.user()), events.HeldBy(g.team())),
	}
	if g.IntN(2) == 0 {
		created.SharedWith = []string{}
		for range g.IntN(4) {
			subject := pick(g, g.user(), g.team(), g.team()+"#admin", events.Public)
			created.SharedWith = append(created.SharedWith, subject)
		}
	}
	return created
}

func (g generator) grant() events.Data {
	kb := "knowledge_base:" + g.id()
	expires := pick(g, "2030-01-01T00:00:00Z", "2031-01-01T00:00:00Z")
	until := &events.Condition{Name: "until", Context: map[string]any{"expires": expires}}
	choices := []events.GrantChanged{
		{Subject: g.user(), Relation: pick(g, "read", "reader", "use"), Resource: kb},
		{
			Subject:   g.user(),
			Relation:  "reader",
			Resource:  "agent:" + g.id(),
			Condition: pick(g, until, until, nil),
		},
		{
			Subject:  pick(g, g.team(), g.team()+"#member", events.Public),
			Relation: "read",
			Resource: kb,
		},
		{
			Subject:  pick(g, g.user(), g.team()),
			Relation: pick(g, "ingest", "manage", "admin"),
			Resource: pick(g, kb, "data_source:"+g.id()),
		},
		{Subject: g.user(), Relation: "own", Resource: kb},
		{Subject: pick(g, g.user(), g.team()), Relation: "use", Resource: "agent:" + g.id()},
		{Subject: "agent:" + g.id(), Relation: "call", Resource: "tool:" + g.id()},
		{
			Subject:  g.team(),
			Relation: "admin",
			Resource: pick(g, "organization:caipe", "admin_surface:rag"),
		},
	}
	grant := pick(g, choices...)
	grant.Action = pick(g, events.ActionGrant, events.ActionGrant, events.ActionRevoke)
	grant.Origin = g.origin()
	return grant
}
