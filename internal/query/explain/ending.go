package explain

import (
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/paths"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/rules"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// Event is one as `tuplesync publish` takes it, which fills in the rest.
type Event struct {
	Type string         `json:"type"`
	Data jsontext.Value `json:"data"`
}

// Ending is how to take one tuple away. It is empty where no event can.
type Ending struct {
	Events []Event `json:"events"`
	// Removes has that tuple, and any other that the events take too.
	Removes []tuple.Key `json:"removes"`
}

func (a asking) findEnds(e *Explanation, f paths.Finding) error {
	listed := map[string]bool{}
	_, err := f.Cut(func(keys []tuple.Key) (removed []tuple.Key, err error) {
		lookups := make([]Lookup, len(keys))
		for i, key := range keys {
			lookups[i] = Lookup{Wants: wantsEnding, Tuple: key}
		}
		entries, err := a.records.Look(a.ctx, lookups)
		for i, entry := range entries {
			if len(entry.Ending.Events) == 0 {
				e.DeleteByHand = append(e.DeleteByHand, keys[i])
			}
			for _, event := range entry.Ending.Events {
				if text := event.Type + string(event.Data); !listed[text] {
					listed[text] = true
					e.Ends = append(e.Ends, event)
				}
			}
			removed = append(removed, entry.Ending.Removes...)
		}
		return removed, err
	})
	return err
}

// ending tries the events that a publisher would send. Rules can make those mean another tuple, as
// an alias or a bare team does, and then it tries the event that names a tuple exactly.
func ending(v projection.View, key tuple.Key) Ending {
	var undoings []events.Data
	at := v.Now
	for _, e := range v.Explain(key) {
		at = max(at, e.Fact.Time, e.By.Time)
		if e.Standing == projection.Backs || e.Standing == projection.Suspended {
			undoings = append(undoings, undo(v.Rules, e.Fact, key))
		}
	}
	if len(undoings) == 0 {
		undoings = []events.Data{undo(v.Rules, fact.Fact{}, key)}
	}
	exact := events.TupleAdopted{
		User:     key.User,
		Relation: key.Relation,
		Object:   key.Object,
		Action:   events.ActionRevoke,
	}
	for _, attempt := range [][]events.Data{undoings, {exact}} {
		if found := rehearse(v, attempt, at+1); slices.Contains(found.Removes, key) {
			return found
		}
	}
	return Ending{}
}

// undo returns the event that ends a fact. The zero fact stands for a tuple that none backs.
func undo(r *rules.Rules, f fact.Fact, key tuple.Key) events.Data {
	_, id := tuple.Split(key.Object)
	origin := f.Origin
	if f.Kind == fact.Adopted || origin == events.DefaultOrigin {
		origin = ""
	}
	onTeam := tuple.Type(key.Object) == r.Team.Type
	switch {
	case f.Kind == fact.Holder && f.Relation == rules.FieldCreator:
		return events.DatasourceCreated{DatasourceID: id, Creator: events.Nobody()}
	case f.Kind == fact.Holder:
		return events.DatasourceCreated{DatasourceID: id, Owner: events.Nobody()}
	case f.Kind == fact.Created || f.Kind == fact.Named:
		return events.DatasourceDeleted{DatasourceID: id}
	case onTeam && slices.Contains(r.Team.Relations, key.Relation):
		return events.TeamMembershipChanged{
			Team:    id,
			Members: []events.Member{{Subject: asSubject(r, key.User), Role: events.RoleNone}},
			Origin:  origin,
		}
	case f.Kind != "":
		// A mirrored copy goes with its original.
		key.Object = f.Object
	}
	return events.GrantChanged{
		Subject:  asSubject(r, key.User),
		Relation: key.Relation,
		Resource: key.Object,
		Action:   events.ActionRevoke,
		Origin:   origin,
	}
}

// asSubject writes a tuple's user as an event must.
func asSubject(r *rules.Rules, user string) string {
	switch {
	case user == r.Public:
		return events.Public
	case tuple.IsWildcard(user):
		return events.PublicOf(tuple.Type(user))
	}
	return user
}

// rehearse takes events through the parser and a copy of the ledger. It returns nothing if one
// would be rejected.
func rehearse(v projection.View, all []events.Data, at fact.Time) (found Ending) {
	var facts []fact.Fact
	for _, data := range all {
		// What cannot be encoded is not parsed either.
		body, _ := events.Event{ID: "explain", Source: "explain", Data: data}.MarshalJSON()
		event, err := events.Parse(body)
		if err != nil {
			return Ending{}
		}
		statements, err := projection.Translate(v.Rules, event, at)
		if err != nil {
			return Ending{}
		}
		for _, s := range statements {
			facts = append(facts, s.Fact)
		}
		encoded, _ := json.Marshal(data)
		found.Events = append(found.Events, Event{Type: data.EventType(), Data: encoded})
	}
	after := v.With(facts)
	for _, f := range facts {
		for key := range after.Touched(f) {
			if verdict := after.Judge(key); verdict.Spoken && !verdict.Present {
				found.Removes = append(found.Removes, key)
			}
		}
	}
	return found
}
