// Package oracle is a second, plain reading of the event reference, and a maker of random
// histories. It shares no logic with the worker: it sees a whole history at once, and spells a
// complete list out as a removal for each outsider.
//
// Tuples reads a history under the caipe rules. Record reads one in which the rules change.
package oracle

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/events"
)

// claim is one value that one event gives to one slot. A slot is a subject's place in a scope, and
// a scope is what a complete list covers, such as one origin's roles in one team.
type claim struct {
	event events.Event
	// rank is 0 for a removal, and grows with the access given.
	rank int
	// names has the things whose deletion ends the claim.
	names     []string
	tuples    []string
	condition string
	// expires is zero for a claim that lasts.
	expires time.Time
}

func (c claim) expired(now time.Time) bool { return !c.expires.IsZero() && !now.Before(c.expires) }

// end is when a claim expires, or for one that lasts, a time after every expiry.
func (c claim) end() time.Time {
	if c.expires.IsZero() {
		return time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC)
	}
	return c.expires
}

// reading is what has been gathered from a history.
type reading struct {
	slots map[string][]claim
	// subjects has everyone who was ever given a slot in a scope.
	subjects map[string]map[string]bool
	// deleted and created have the latest time for each thing.
	deleted, created map[string]time.Time
	// linked has the ids of the datasources that call for a link.
	linked map[string]bool
	now    time.Time
}

// Tuples returns what a store must hold after a history, sorted. Every event must state a time
// that is past.
func Tuples(history []events.Event) []string { return TuplesAt(time.Now(), history, nil) }

// TuplesAt is Tuples at some present. It takes each event's first arrival, by its id. One that is
// not there counts at the time that it states.
func TuplesAt(now time.Time, history []events.Event, arrived map[string]time.Time) []string {
	r := reading{
		slots:    map[string][]claim{},
		subjects: map[string]map[string]bool{},
		deleted:  map[string]time.Time{},
		created:  map[string]time.Time{},
		linked:   map[string]bool{},
		now:      now,
	}
	timed, wholeLists := assemble(history, arrived)
	for _, event := range timed {
		r.read(event)
	}
	for _, parts := range wholeLists {
		r.readOmissions(parts)
	}

	var tuples []string
	for t, claims := range r.backers() {
		if !r.allowedNow(t) {
			continue
		}
		unconditional := func(c claim) bool { return c.condition == "" }
		if !slices.ContainsFunc(claims, unconditional) {
			t += " with " + slices.MaxFunc(claims, outranks).condition
		}
		tuples = append(tuples, t)
	}
	slices.Sort(tuples)
	return tuples
}

// backers returns the standing claims that call for each tuple.
func (r reading) backers() map[string][]claim {
	backers := map[string][]claim{}
	for slot := range r.slots {
		if winner, stands := r.winner(slot); stands && !winner.expired(r.now) {
			for _, t := range winner.tuples {
				backers[t] = append(backers[t], winner)
			}
		}
	}
	for id := range r.linked {
		backers[Link(id)] = []claim{{}}
	}
	return backers
}

// outranks is positive if a wins over b. The later claim wins, and at one instant, the one that
// gives less access, or gives it for less long.
func outranks(a, b claim) int {
	return cmp.Or(
		a.event.Time.Compare(b.event.Time),
		cmp.Compare(b.rank, a.rank),
		b.end().Compare(a.end()),
		cmp.Compare(a.event.Source, b.event.Source),
		cmp.Compare(a.event.ID, b.event.ID),
	)
}

// winner returns a slot's best claim. It stands unless something that it names was deleted since.
func (r reading) winner(slot string) (winner claim, stands bool) {
	if len(r.slots[slot]) == 0 {
		return claim{}, false
	}
	winner = slices.MaxFunc(r.slots[slot], outranks)
	deletedSince := func(name string) bool {
		at, deleted := r.deleted[thing(name)]
		return deleted && !at.Before(winner.event.Time)
	}
	return winner, !slices.ContainsFunc(winner.names, deletedSince)
}

// allowedNow is false for a tuple that names a deleted datasource. It is also false where the
// subject is suspended or an archived team's userset, unless the tuple only denies.
func (r reading) allowedNow(t string) bool {
	user, _, object := split(t)
	if r.isDeletedDatasource(thing(user)) || r.isDeletedDatasource(thing(object)) {
		return false
	}
	isOff := func(slot string) bool {
		status, stands := r.winner(slot)
		return stands && status.rank == 0
	}
	archived := isUserset(user) && isOff("status "+bare(user))
	suspended := isOff("standing " + bare(user))
	return Model{}.OnlyDenies(t) || (!archived && !suspended)
}

func (r reading) isDeletedDatasource(name string) bool {
	at, deleted := r.deleted[name]
	createdAgain := r.created[name].After(at)
	return typeOf(name) == "datasource" && deleted && !createdAgain
}

var asDatasource = strings.NewReplacer(
	"knowledge_base:", "datasource:",
	"data_source:", "datasource:",
)

// thing is the name under which a user or an object is deleted.
func thing(name string) string { return asDatasource.Replace(bare(name)) }

// latest keeps the latest time for a name.
func latest(times map[string]time.Time, name string, at time.Time) {
	if at.After(times[name]) {
		times[name] = at
	}
}

func (r reading) add(scope, subject string, c claim) {
	if r.subjects[scope] == nil {
		r.subjects[scope] = map[string]bool{}
	}
	r.subjects[scope][subject] = true
	r.slots[scope+subject] = append(r.slots[scope+subject], c)
}

func grantScope(relation, resource, origin string) string {
	return "grant " + relation + " " + resource + " " + cmp.Or(origin, "manual") + " "
}

func roleScope(team, origin string) string {
	return "role " + team + " " + cmp.Or(origin, "manual") + " "
}

// rankOf is the rank of a claim that either gives or takes.
func rankOf(gives bool) int {
	if gives {
		return 1
	}
	return 0
}

func rankOfRole(role events.Role) int {
	return slices.Index([]events.Role{events.RoleNone, events.RoleMember, events.RoleAdmin}, role)
}

func (r reading) read(event events.Event) {
	switch data := event.Data.(type) {
	case events.DatasourceCreated:
		r.readDatasource(event, data)
	case events.DatasourceDeleted:
		latest(r.deleted, "datasource:"+data.DatasourceID, event.Time)
	case events.ResourceDeleted:
		latest(r.deleted, data.Resource, event.Time)
	case events.GrantChanged:
		r.readGrant(event, data)
	case events.TeamStatusChanged:
		team := "team:" + data.Team
		rank := rankOf(data.Status == events.StatusActive)
		r.add("status ", team, claim{event: event, rank: rank, names: []string{team}})
	case events.TeamMembershipChanged:
		r.readRoles(event, data)
	case events.SubjectStatusChanged:
		rank := rankOf(data.Status == events.StatusActive)
		standing := claim{event: event, rank: rank, names: []string{data.Subject}}
		r.add("standing ", data.Subject, standing)
	case events.GrantsSet:
		r.readSet(event, data)
	}
}

func (r reading) readDatasource(event events.Event, data events.DatasourceCreated) {
	kb := "knowledge_base:" + data.DatasourceID
	latest(r.created, thing(kb), event.Time)
	r.linked[data.DatasourceID] = true
	r.readHolder(event, "creator ", kb, data.Creator)
	r.readHolder(event, "owner ", kb, data.Owner)
	for _, subject := range data.SharedWith {
		r.readGrant(event, events.GrantChanged{
			Subject:  subject,
			Relation: "reader",
			Resource: kb,
			Action:   events.ActionGrant,
			Origin:   data.Origin,
		})
	}
}

func (r reading) readRoles(event events.Event, data events.TeamMembershipChanged) {
	team := "team:" + data.Team
	for _, m := range data.Members {
		rank := rankOfRole(m.Role)
		// A member has the first of these, and an admin has both.
		tuples := []string{m.Subject + " member " + team, m.Subject + " admin " + team}
		r.add(roleScope(data.Team, data.Origin), m.Subject, claim{
			event:   event,
			rank:    rank,
			names:   []string{team, m.Subject},
			tuples:  tuples[:rank],
			expires: m.ExpiresAt,
		})
	}
}

func (r reading) readHolder(event events.Event, field, kb string, holder events.Holder) {
	subject, present := holder.Subject()
	c := claim{event: event, rank: 1, names: []string{kb, subject}}
	switch {
	case !present:
		return
	case subject == "":
		c.rank = 0
	case strings.HasPrefix(subject, "team:"):
		c.tuples = []string{
			subject + "#member reader " + kb,
			subject + "#member ingestor " + kb,
			subject + "#admin manager " + kb,
		}
	default:
		c.tuples = []string{subject + " owner " + kb}
	}
	r.add(field, kb, c)
}

func (r reading) readGrant(event events.Event, data events.GrantChanged) {
	resourceType, id, _ := strings.Cut(data.Resource, ":")
	if resourceType == "knowledge_base" {
		r.linked[id] = true
	}
	relation := relationOf(data.Relation, resourceType)
	user := userOf(data.Subject, relation, resourceType)
	c := claim{event: event, names: []string{user, data.Resource}, expires: data.ExpiresAt}
	if data.Action == events.ActionGrant {
		c.rank = 1
		c.tuples = []string{user + " " + relation + " " + data.Resource}
		if data.Condition != nil {
			text, _ := json.Marshal(data.Condition) // Histories hold only plain values.
			c.condition = string(text)
		}
	}
	r.add(grantScope(relation, data.Resource, data.Origin), user, c)
}
