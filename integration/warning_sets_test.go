package integration

import (
	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// These are the warning cases of sets, parts, expiry and suspension.

func readers(subjects ...string) events.GrantsSet {
	return setOf("agent:a@", "reader", subjects...)
}

func readersAndUsers(readers, users []string) events.Data {
	lists := map[string][]string{"reader": readers, "user": users}
	return events.GrantsSet{Resource: "agent:a@", Grants: lists}
}

func readersPart(number int, subjects ...string) events.Data {
	data := readers(subjects...)
	data.Part = events.Part{Number: number, Count: 2}
	return data
}

func teamPart(number int, subjects ...string) events.Data {
	return partOfTeam("t@", number, 2, subjects...)
}

func expiredCrowd(count int) events.Data {
	data := seating("", events.RoleMember, crowd(count)...)
	for i := range data.Members {
		data.Members[i].ExpiresAt = lapsed
	}
	return data
}

var (
	suspended  = statusOf(someone, events.StatusSuspended)
	reinstated = statusOf(someone, events.StatusActive)
)

var newerKeptSetCases = []warningCase{
	{
		name:   "suspension",
		before: these(rig.Grant(agentTuple), reinstated),
		sent:   these(slowClock{suspended}),
		says:   agentTuple,
	},
	{
		name:   "suspension before an id's reuse",
		before: these(deleting(someone), rig.Grant(agentTuple)),
		sent:   these(slowClock{suspended}),
		says:   agentTuple,
	},
	{
		name:   "foreign, suspended",
		stored: []string{agentTuple},
		sent:   these(slowClock{suspended}),
		says:   agentTuple,
	},
	{
		name:   "set that lists the subject for another relation",
		before: these(rig.Grant(agentTuple)),
		sent:   these(slowClock{readersAndUsers(nil, []string{someone})}),
		says:   agentTuple,
	},
	{
		name:   "team in parts",
		before: these(joins),
		sent:   these(slowClock{teamPart(2, "user:anne@")}, sameTime{teamPart(1)}),
		warned: 1,
		says:   memberTuple,
	},
}

var stillGrantedSetCases = []warningCase{
	{
		name:   "set",
		before: these(readers(someone), byOkta(rig.Grant(agentTuple))),
		sent:   these(readers()),
		says:   "okta",
	},
	{
		name:   "foreign tuple that a set leaves out",
		stored: []string{agentTuple},
		sent:   these(readers("user:anne@")),
		says:   agentTuple + " stays",
	},
	{
		name:   "foreign tuple that a set in parts leaves out",
		stored: []string{agentTuple},
		sent:   these(readersPart(1), sameTime{readersPart(2, "user:anne@")}),
		warned: 1,
		says:   agentTuple + " stays",
	},
	{
		name:   "team in parts",
		before: these(joins, seating("okta", events.RoleMember, someone)),
		sent:   these(teamPart(2), sameTime{teamPart(1, "user:anne@")}),
		warned: 1,
		says:   "okta",
	},
}

var mistypedSuspensionCases = []warningCase{
	{
		name:   "suspended id's case",
		before: these(rig.Grant(agentTuple)),
		sent:   these(statusOf("user:Bob@", events.StatusSuspended)),
		says:   someone,
	},
	{
		name:   "suspended foreign id's case",
		stored: []string{agentTuple},
		sent:   these(statusOf("user:BOB@", events.StatusSuspended)),
		says:   someone,
	},
	{
		name: "suspended unknown type",
		sent: these(statusOf("usr:bob@", events.StatusSuspended)),
		says: "no type usr",
	},
}

var manyRemovedSetCases = []warningCase{
	{
		name:   "one list of a set",
		before: these(readersAndUsers(crowd(30), crowd(90))),
		sent:   these(readersAndUsers(crowd(2), crowd(90))),
		says:   "for reader ended 28 of the 30",
	},
	{
		name:   "team in parts",
		before: these(wholeTeam(crowd(51)...)),
		sent:   these(teamPart(2, crowd(25)[:20]...), sameTime{teamPart(1, crowd(25)[20:]...)}),
		warned: 1,
		says:   "26 of the 51",
	},
	{
		name:   "every id changed, in parts",
		before: these(readersPart(1, crowd(30)...), sameTime{readersPart(2)}),
		sent: these(
			readersPart(1, crowd(90)[30:60]...), sameTime{readersPart(2, crowd(90)[60:]...)}),
		warned: 1,
		says:   "30 of the 30",
	},
}

var quietSetCases = []warningCase{
	{name: "set", before: these(readers(someone)), sent: these(readers("user:anne@"))},
	{name: "first set", sent: these(readers())},
	{name: "set that lists a foreign", stored: []string{agentTuple}, sent: these(readers(someone))},
	{
		name:   "foreign tuple of another relation",
		stored: []string{"user:bob@ owner agent:a@"},
		sent:   these(readers()),
	},
	{
		name:   "revoke and set",
		stored: []string{agentTuple},
		sent:   these(rig.Revoke(agentTuple), readers()),
	},
	{name: "foreign and shared_with", stored: []string{baseTuple}, sent: these(sharing())},
	{name: "unfinished", before: these(wholeTeam(crowd(60)...)), sent: these(teamPart(2))},
	{name: "late and unfinished", before: these(joins), sent: these(slowClock{teamPart(2)})},
	{name: "unfinished set", stored: []string{agentTuple}, sent: these(readersPart(2))},
	{
		name:   "a newer member is in the other part",
		before: these(joins),
		sent:   these(slowClock{teamPart(1, someone)}, sameTime{teamPart(2)}),
	},
	{
		name:   "half, in parts",
		before: these(wholeTeam(crowd(60)...)),
		sent:   these(teamPart(1, crowd(30)...), sameTime{teamPart(2)}),
	},
	{
		name:   "parts after parts that ended all",
		before: these(wholeTeam(crowd(30)...), teamPart(1), sameTime{teamPart(2)}),
		sent:   these(teamPart(1), sameTime{teamPart(2)}, wholeTeam()),
	},
	{name: "list of the expired", before: these(expiredCrowd(30)), sent: these(wholeTeam())},
	{
		name:   "late list of the expired",
		before: these(expiredCrowd(1)),
		sent:   these(slowClock{wholeTeam()}),
	},
	{
		name:   "revoke beside an expired grant",
		before: these(rig.Grant(agentTuple), byOkta(until(lapsed, agentTuple))),
		sent:   these(rig.Revoke(agentTuple)),
	},
	{
		name:   "expiry beside another origin",
		before: these(rig.Grant(agentTuple), byOkta(rig.Grant(agentTuple))),
		sent:   these(until(lapsed, agentTuple)),
	},
	{
		name:   "revoke of the suspended",
		before: these(rig.Grant(agentTuple), byOkta(rig.Grant(agentTuple)), suspended),
		sent:   these(rig.Revoke(agentTuple)),
	},
	{
		name:   "suspension beside a wildcard",
		before: these(joins, sharing("public", someone)),
		sent:   these(suspended, reinstated),
	},
	{name: "foreign suspension", stored: []string{agentTuple}, sent: these(suspended)},
	{name: "suspension before any access", sent: these(suspended)},
}
