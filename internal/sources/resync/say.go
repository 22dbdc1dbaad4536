package resync

import (
	"maps"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// membersPerEvent keeps an event of the longest subjects within the limit on size.
const membersPerEvent = 500

// say puts the difference into events. It sends no complete list, since that would also end what
// the database does not cover. Removals come first, so that no grant passes them.
func (d *difference) say() []events.Data {
	var taking, giving []fact.Fact
	for _, key := range slices.SortedFunc(maps.Keys(d.changes), fact.CompareKeys) {
		switch f := d.changes[key]; {
		case f.Kind == fact.Holder:
		case f.Level == fact.Removed:
			taking = append(taking, f)
		default:
			giving = append(giving, f)
		}
	}
	var barring, lifting []events.Data
	for _, bar := range slices.SortedFunc(slices.Values(d.compareBars()), fact.CompareKeys) {
		if d.truth.barred[bar] {
			barring = append(barring, sayStatus(bar, true))
		} else {
			lifting = append(lifting, sayStatus(bar, false))
		}
	}
	return slices.Concat(
		barring, d.sayFacts(taking), d.sayDatasources(), d.sayFacts(giving), lifting)
}

func sayStatus(bar fact.Key, barred bool) events.Data {
	status := events.StatusActive
	if bar.Kind == fact.Suspended {
		if barred {
			status = events.StatusSuspended
		}
		return events.SubjectStatusChanged{Subject: bar.Object, Status: status}
	}
	if barred {
		status = events.StatusArchived
	}
	_, team := tuple.Split(bar.Object)
	return events.TeamStatusChanged{Team: team, Status: status}
}

// sayFacts takes grants and roles, in the order of fact.CompareKeys.
func (d *difference) sayFacts(facts []fact.Fact) (said []events.Data) {
	for len(facts) > 0 {
		first := facts[0]
		if first.Kind == fact.Grant {
			said = append(said, d.sayGrant(first))
			facts = facts[1:]
			continue
		}
		_, team := tuple.Split(first.Object)
		change := events.TeamMembershipChanged{Team: team, Origin: first.Origin}
		for len(facts) > 0 && len(change.Members) < membersPerEvent && sameRoster(first, facts[0]) {
			change.Members = append(change.Members, events.Member{
				Subject:   d.subject(facts[0]),
				Role:      projection.RoleOf(facts[0]),
				ExpiresAt: expiryOf(facts[0]),
			})
			facts = facts[1:]
		}
		said = append(said, change)
	}
	return said
}

func sameRoster(a, b fact.Fact) bool {
	return a.Kind == b.Kind && a.Object == b.Object && a.Origin == b.Origin
}

func (d *difference) sayGrant(f fact.Fact) events.GrantChanged {
	change := events.GrantChanged{
		Subject:   d.subject(f),
		Relation:  f.Relation,
		Resource:  f.Object,
		Action:    events.ActionGrant,
		Origin:    f.Origin,
		Condition: f.Condition.Decode(),
		ExpiresAt: expiryOf(f),
	}
	if f.Level == fact.Removed {
		change.Action = events.ActionRevoke
	}
	return change
}

// subject spells a wildcard in the oldest form that can say it.
func (d *difference) subject(f fact.Fact) string {
	switch {
	case f.Subject == d.view.Rules.Public:
		return events.Public
	case tuple.IsWildcard(f.Subject):
		return events.PublicOf(tuple.Type(f.Subject))
	}
	return f.Subject
}

func expiryOf(f fact.Fact) time.Time {
	if f.Expires == 0 {
		return time.Time{}
	}
	return f.Expires.UTC()
}

// sayDatasources creates those that the ledger lacks or has deleted, and sets the holders.
func (d *difference) sayDatasources() (said []events.Data) {
	creations := map[string]events.DatasourceCreated{}
	for id := range d.truth.datasources {
		_, everDeleted := markOf(d.view, fact.Deleted, id)
		if !exists(d.view, id) && (everDeleted || d.truth.created[id]) {
			creations[id] = events.DatasourceCreated{DatasourceID: id}
		}
	}
	for key := range d.changes {
		if key.Kind != fact.Holder {
			continue
		}
		holder := events.Nobody()
		if subject, held := d.truth.holders[projection.Scope(fact.Fact{Key: key})]; held {
			holder = events.HeldBy(subject)
		}
		id := datasourceID(key.Object)
		creation := creations[id]
		creation.DatasourceID = id
		if key.Relation == rules.FieldCreator {
			creation.Creator = holder
		} else {
			creation.Owner = holder
		}
		creations[id] = creation
	}
	for _, id := range slices.Sorted(maps.Keys(creations)) {
		said = append(said, creations[id])
	}
	return said
}
