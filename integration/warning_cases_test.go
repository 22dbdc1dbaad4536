package integration

import (
	"slices"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/testkit/rig"
)

// warningCase is one situation. Each @ in it stands for a number of its own,
// so that all cases can share a store.
type warningCase struct {
	name string
	// stored are foreign tuples.
	stored []string
	// before sets the scene, and the receipts of sent are judged.
	before, sent []events.Data
	// warned is the index of the one event that is sent and has a warning.
	warned int
	// code is the only warning of that event.
	// warningCases fills it in, by the table that the case is in.
	code events.WarningCode
	// says is a part of the warning's message.
	says string
}

// slowClock is an event that is timed before all the others.
type slowClock struct{ events.Data }

// sameTime is an event that is timed as the one before it, as the parts of a list are.
type sameTime struct{ events.Data }

func these(all ...events.Data) []events.Data { return all }

func deleting(resource string) events.Data { return events.ResourceDeleted{Resource: resource} }

func sharing(subjects ...string) events.DatasourceCreated { return sharedWith("x@", subjects...) }

func owning(subject string) events.DatasourceCreated { return ownedBy("x@", subject) }

func seating(origin string, role events.Role, subjects ...string) events.TeamMembershipChanged {
	data := rig.Roles("t@", role, subjects...)
	data.Origin = origin
	return data
}

func wholeTeam(subjects ...string) events.Data {
	data := seating("", events.RoleMember, subjects...)
	data.Complete = true
	return data
}

func byOkta(data events.GrantChanged) events.Data {
	data.Origin = "okta"
	return data
}

func crowd(count int) []string { return numbered("user:u%d-@", 0, count) }

const (
	someone      = "user:bob@"
	agentTuple   = "user:bob@ reader agent:a@"
	baseTuple    = "user:bob@ reader knowledge_base:x@"
	sourceTuple  = "user:bob@ reader data_source:x@"
	ownerTuple   = "user:bob@ owner knowledge_base:x@"
	memberTuple  = "user:bob@ member team:t@"
	usersetTuple = "team:t@#member reader agent:a@"
)

var (
	sourceDeleted = events.DatasourceDeleted{DatasourceID: "x@"}
	teamArchived  = events.TeamStatusChanged{Team: "t@", Status: events.StatusArchived}
	teamActivated = events.TeamStatusChanged{Team: "t@", Status: events.StatusActive}
	nobodyOwns    = events.DatasourceCreated{DatasourceID: "x@", Owner: events.Nobody()}
	joins         = seating("", events.RoleMember, someone)
	leaves        = seating("", events.RoleNone, someone)
	isPromoted    = seating("", events.RoleAdmin, someone)
)

var newerKeptCases = []warningCase{
	{
		name:   "user",
		before: these(rig.Grant(agentTuple)),
		sent:   these(slowClock{deleting(someone)}),
		says:   agentTuple,
	},
	{
		name:   "agent",
		before: these(rig.Grant(agentTuple)),
		sent:   these(slowClock{deleting("agent:a@")}),
		says:   agentTuple,
	},
	{
		name:   "roster",
		before: these(joins),
		sent:   these(slowClock{deleting("team:t@")}),
		says:   memberTuple,
	},
	{
		name:   "team's grant",
		before: these(rig.Grant(usersetTuple)),
		sent:   these(slowClock{deleting("team:t@")}),
		says:   usersetTuple,
	},
	{
		name:   "owner",
		before: these(owning(someone)),
		sent:   these(slowClock{deleting(someone)}),
		says:   ownerTuple,
	},
	{
		name:   "datasource",
		before: these(sharing(someone)),
		sent:   these(slowClock{sourceDeleted}),
		says:   "x@",
	},
	{
		name:   "foreign",
		stored: []string{agentTuple},
		sent:   these(slowClock{deleting(someone)}),
		says:   agentTuple,
	},
	{
		name:   "archiving",
		before: these(rig.Grant(usersetTuple), teamActivated),
		sent:   these(slowClock{teamArchived}),
		says:   usersetTuple,
	},
	{
		name:   "foreign, archived",
		stored: []string{usersetTuple},
		sent:   these(slowClock{teamArchived}),
		says:   usersetTuple,
	},
	{
		name:   "team list",
		before: these(joins),
		sent:   these(slowClock{wholeTeam()}),
		says:   memberTuple,
	},
	{
		name:   "shared_with",
		before: these(rig.Grant(baseTuple)),
		sent:   these(slowClock{sharing()}),
		says:   baseTuple,
	},
}

var stillGrantedCases = []warningCase{
	{
		name:   "owner",
		before: these(owning(someone)),
		sent:   these(rig.Revoke(ownerTuple)),
		says:   "datasource-created",
	},
	{
		name:   "owning team",
		before: these(owning("team:t@"), sharing("team:t@")),
		sent:   these(sharing()),
		says:   "datasource-created",
	},
	{
		name:   "creator",
		before: these(createdBy("x@", someone), owning(someone)),
		sent:   these(owning("user:anne@")),
		says:   "creator",
	},
	{
		name:   "cleared owner",
		before: these(owning(someone), rig.Grant(ownerTuple)),
		sent:   these(nobodyOwns),
		says:   "manual",
	},
	{
		name:   "role",
		before: these(joins, seating("okta", events.RoleMember, someone)),
		sent:   these(leaves),
		says:   "okta",
	},
	{
		name:   "lesser role",
		before: these(isPromoted, seating("okta", events.RoleAdmin, someone)),
		sent:   these(joins),
		says:   "okta",
	},
	{
		name:   "lesser role in a list",
		before: these(isPromoted, seating("okta", events.RoleAdmin, someone)),
		sent:   these(wholeTeam(someone, "user:anne@")),
		says:   "okta",
	},
	{
		name:   "team list",
		before: these(joins, seating("okta", events.RoleMember, someone)),
		sent:   these(wholeTeam()),
		says:   "okta",
	},
	{
		name:   "wrong origin",
		before: these(byOkta(rig.Grant(agentTuple))),
		sent:   these(rig.Revoke(agentTuple)),
		says:   "okta",
	},
	{
		name:   "direct grant",
		before: these(rig.Grant(baseTuple), rig.Grant(sourceTuple)),
		sent:   these(rig.Revoke(baseTuple)),
		says:   sourceTuple,
	},
	{
		name:   "link",
		before: these(rig.Grant(baseTuple)),
		sent:   these(rig.Revoke(sourceTuple)),
		says:   baseTuple,
	},
	{
		name:   "copy",
		stored: []string{baseTuple, sourceTuple},
		sent:   these(rig.Revoke(baseTuple)),
		says:   sourceTuple,
	},
	{
		name:   "copy after a list",
		stored: []string{sourceTuple},
		before: these(sharing(someone)),
		sent:   these(sharing()),
		says:   sourceTuple,
	},
}

var nothingMatchedCases = []warningCase{
	{
		name:   "type's case",
		before: these(rig.Grant(agentTuple)),
		sent:   these(deleting("User:bob@")),
		says:   someone,
	},
	{
		name:   "id's case",
		before: these(rig.Grant(agentTuple)),
		sent:   these(deleting("user:Bob@")),
		says:   someone,
	},
	{
		name:   "foreign id's case",
		stored: []string{agentTuple},
		sent:   these(deleting("user:BOB@")),
		says:   someone,
	},
	{name: "unknown type", sent: these(deleting("usr:bob@")), says: "no type usr"},
	{
		name:   "datasource",
		before: these(sharing(someone)),
		sent:   these(events.DatasourceDeleted{DatasourceID: "X@"}),
		says:   "x@",
	},
	{
		name:   "other userset",
		before: these(rig.Grant("team:t@#admin reader knowledge_base:x@")),
		sent:   these(rig.Revoke("team:t@ read knowledge_base:x@")),
		says:   "team:t@#admin reader",
	},
	{
		name:   "foreign userset",
		stored: []string{"team:t@#admin reader knowledge_base:x@"},
		sent:   these(rig.Revoke("team:t@ read knowledge_base:x@")),
		says:   "team:t@#admin reader",
	},
	{
		name:   "revoke",
		before: these(rig.Grant(agentTuple)),
		sent:   these(rig.Revoke("user:Bob@ read agent:a@")),
		says:   agentTuple,
	},
	{
		name:   "role",
		before: these(joins),
		sent:   these(seating("", events.RoleNone, "user:Bob@")),
		says:   memberTuple,
	},
}

var manyRemovedCases = []warningCase{
	{
		name:   "failed export",
		before: these(wholeTeam(crowd(500)...)),
		sent:   these(wholeTeam()),
		says:   "500 of the 500",
	},
	{
		name:   "just enough",
		before: these(wholeTeam(crowd(51)...)),
		sent:   these(wholeTeam(crowd(25)...)),
		says:   "26 of the 51",
	},
	{
		name:   "shared_with",
		before: these(sharing(crowd(26)...)),
		sent:   these(sharing()),
		says:   "26 of the 26",
	},
	{
		name:   "every id changed",
		before: these(wholeTeam(crowd(30)...)),
		sent:   these(wholeTeam(numbered("user:u%d-@", 30, 30)...)),
		says:   "30 of the 30",
	},
}

var quietCases = []warningCase{
	{name: "revoke", before: these(rig.Grant(agentTuple)), sent: these(rig.Revoke(agentTuple))},
	{
		name:   "revoke on a knowledge base",
		before: these(sharing(someone)),
		sent:   these(rig.Revoke(baseTuple)),
	},
	{name: "role none", before: these(isPromoted), sent: these(leaves)},
	{
		name:   "lesser role",
		before: these(isPromoted, seating("okta", events.RoleMember, someone)),
		sent:   these(joins),
	},
	{
		name:   "team list",
		before: these(wholeTeam(someone, "user:anne@")),
		sent:   these(wholeTeam("user:anne@")),
	},
	{name: "unsharing", before: these(sharing(someone, "public")), sent: these(sharing())},
	{name: "transfer", before: these(owning("team:t@")), sent: these(owning(someone), nobodyOwns)},
	{name: "archiving", before: these(joins, rig.Grant(usersetTuple)), sent: these(teamArchived)},
	{name: "user", before: these(joins, owning(someone)), sent: these(deleting(someone))},
	{name: "team", before: these(joins, owning("team:t@")), sent: these(deleting("team:t@"))},
	{
		name:   "bare datasource",
		before: these(events.DatasourceCreated{DatasourceID: "x@"}),
		sent:   these(sourceDeleted),
	},
	{name: "foreign revoke", stored: []string{agentTuple}, sent: these(rig.Revoke(agentTuple))},
	{name: "foreign role", stored: []string{memberTuple}, sent: these(leaves)},
	{name: "foreign admin", stored: []string{"user:bob@ admin team:t@"}, sent: these(leaves)},
	{name: "foreign user", stored: []string{agentTuple}, sent: these(deleting(someone))},
	{name: "foreign team", stored: []string{usersetTuple}, sent: these(deleting("team:t@"))},
	{name: "foreign archiving", stored: []string{usersetTuple}, sent: these(teamArchived)},
	{
		name:   "foreign datasource",
		stored: []string{baseTuple, sourceTuple},
		sent:   these(sourceDeleted),
	},
	{
		name:   "original and copy",
		stored: []string{baseTuple, sourceTuple},
		sent:   these(rig.Revoke(baseTuple), rig.Revoke(sourceTuple)),
	},
	{name: "grant and revoke", sent: these(rig.Grant(agentTuple), rig.Revoke(agentTuple))},
	{name: "join and leave", sent: these(joins, leaves, isPromoted, joins)},
	{name: "create and delete", sent: these(sharing(someone), sourceDeleted)},
	{
		name:   "revoke and grant",
		before: these(rig.Grant(agentTuple)),
		sent:   these(rig.Revoke(agentTuple), byOkta(rig.Grant(agentTuple))),
	},
	{
		name:   "recreated datasource",
		before: these(sharing(someone)),
		sent:   these(sourceDeleted, sharing(someone)),
	},
	{
		name:   "recreated user",
		before: these(joins),
		sent:   these(deleting(someone), joins, rig.Grant(agentTuple)),
	},
	{
		name:   "recreated foreign user",
		stored: []string{memberTuple},
		sent:   these(deleting(someone), joins),
	},
	{
		name:   "reactivated",
		before: these(rig.Grant(usersetTuple)),
		sent:   these(teamArchived, teamActivated),
	},
	{name: "list, then a joiner", before: these(joins), sent: these(wholeTeam(), joins)},
	{name: "first owner and lists", sent: these(owning(someone), sharing(), wholeTeam())},
	{name: "first long list", sent: these(wholeTeam(crowd(60)...))},
	{
		name:   "same list",
		before: these(wholeTeam(crowd(60)...)),
		sent:   these(wholeTeam(crowd(60)...), wholeTeam(crowd(60)...)),
	},
	{
		name:   "same owner",
		before: these(owning(someone), rig.Grant(ownerTuple)),
		sent:   these(owning(someone)),
	},
	{
		name:   "same list, with another origin",
		before: these(joins, seating("okta", events.RoleMember, someone), wholeTeam()),
		sent:   these(wholeTeam()),
	},
	{
		name:   "same role, with another origin",
		before: these(isPromoted, seating("okta", events.RoleAdmin, someone), joins),
		sent:   these(joins),
	},
	{
		name:   "same empty list",
		before: these(wholeTeam(crowd(30)...), wholeTeam()),
		sent:   these(wholeTeam()),
	},
	{name: "25 of 25", before: these(wholeTeam(crowd(25)...)), sent: these(wholeTeam())},
	{name: "half", before: these(wholeTeam(crowd(60)...)), sent: these(wholeTeam(crowd(30)...))},
	{
		name:   "another origin's crowd",
		before: these(seating("okta", events.RoleMember, crowd(30)...)),
		sent:   these(wholeTeam()),
	},
}

func warningCases() (all []warningCase) {
	for code, cases := range map[events.WarningCode][]warningCase{
		events.NewerKept:      slices.Concat(newerKeptCases, newerKeptSetCases),
		events.StillGranted:   slices.Concat(stillGrantedCases, stillGrantedSetCases),
		events.NothingMatched: slices.Concat(nothingMatchedCases, mistypedSuspensionCases),
		events.ManyRemoved:    slices.Concat(manyRemovedCases, manyRemovedSetCases),
		"":                    slices.Concat(quietCases, quietSetCases),
	} {
		for _, c := range cases {
			c.code = code
			all = append(all, c)
		}
	}
	return all
}
