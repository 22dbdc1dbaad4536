package oracle

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/tuplesync/tuplesync/events"
)

// assemble gives each event the time at which it counts. It also groups the events: the parts of a
// list are one group if they are all in, and any event that is no part is a group by itself.
func assemble(
	history []events.Event, arrived map[string]time.Time,
) (timed []events.Event, whole [][]events.Event) {
	timed = slices.Clone(history)
	parts := make([]part, len(history))
	all := rolls{}
	for i, event := range history {
		if first, known := arrived[event.ID]; known {
			timed[i].Time = EffectiveTime(event.Time, first)
		}
		parts[i] = partOf(event, event.Time, "team")
		all.enter(parts[i], timed[i].Time, false)
	}
	lists := map[string][]events.Event{}
	for i, p := range parts {
		timed[i].Time = all.timeOf(p, timed[i].Time)
		if p.list == "" {
			whole = append(whole, timed[i:i+1])
		} else if all.finished(p) {
			lists[p.list] = append(lists[p.list], timed[i])
		}
	}
	return timed, slices.AppendSeq(whole, maps.Values(lists))
}

func (r reading) readSet(event events.Event, data events.GrantsSet) {
	if id, isBase := strings.CutPrefix(data.Resource, "knowledge_base:"); isBase {
		r.linked[id] = true
	}
	for relation, subjects := range data.Grants {
		for _, subject := range subjects {
			r.readGrant(event, events.GrantChanged{
				Subject:  subject,
				Relation: relation,
				Resource: data.Resource,
				Action:   events.ActionGrant,
				Origin:   data.Origin,
			})
		}
	}
}

// listing has the subjects that a complete list names, in each scope that it covers.
type listing map[string][]string

func (l listing) add(data events.Data) {
	switch data := data.(type) {
	case events.DatasourceCreated:
		if data.SharedWith != nil {
			l.addGrants("reader", "knowledge_base:"+data.DatasourceID, data.Origin, data.SharedWith)
		}
	case events.GrantsSet:
		for word, subjects := range data.Grants {
			l.addGrants(word, data.Resource, data.Origin, subjects)
		}
	case events.TeamMembershipChanged:
		if data.Complete {
			scope := roleScope(data.Team, data.Origin)
			listed := l[scope]
			for _, member := range data.Members {
				listed = append(listed, member.Subject)
			}
			l[scope] = listed
		}
	}
}

func (l listing) addGrants(word, resource, origin string, subjects []string) {
	relation := relationOf(word, typeOf(resource))
	scope := grantScope(relation, resource, origin)
	listed := l[scope]
	for _, subject := range subjects {
		listed = append(listed, userOf(subject, relation, typeOf(resource)))
	}
	l[scope] = listed
}

// readOmissions adds a removal for everyone whom a complete list leaves out of all its parts. It
// needs all the subjects of the history, so it comes after every read.
func (r reading) readOmissions(parts []events.Event) {
	whole := listing{}
	for _, event := range parts {
		whole.add(event.Data)
	}
	for scope, listed := range whole {
		for _, subject := range slices.Collect(maps.Keys(r.subjects[scope])) {
			if !slices.Contains(listed, subject) {
				r.add(scope, subject, claim{event: parts[0]})
			}
		}
	}
}
