package oracle

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/tuplesync/tuplesync/events"
)

// EffectiveTime is when an event counts, given when its first copy arrived.
func EffectiveTime(stated, arrived time.Time) time.Time {
	if stated.IsZero() || stated.After(arrived) {
		return arrived
	}
	return stated
}

// part is an event's place in a list that comes in parts. The zero value is for any other event.
type part struct {
	// list is the same for the parts that belong together.
	list string
	// team is the type that has members, for a roster. A change of rules between two parts can
	// make them parts about two objects, though they still share a time.
	team string
	events.Part
}

// partOf finds an event's place, given the time that it states and the type that has members.
func partOf(event events.Event, stated time.Time, teamType string) part {
	var p part
	var object, origin string
	switch data := event.Data.(type) {
	case events.TeamMembershipChanged:
		p.Part, object, origin = data.Part, data.Team, data.Origin
		p.team = teamType
	case events.GrantsSet:
		p.Part, object, origin = data.Part, data.Resource, data.Origin
	}
	if p.Count > 0 {
		origin = cmp.Or(origin, "manual")
		p.list = fmt.Sprintln(event.Type(), event.Source, stated.UTC(), origin, object, p.Count)
	}
	return p
}

// roll is the parts of one list that are in.
type roll struct {
	earliest time.Time
	accepted map[part]bool
}

// rolls has a roll for each list that comes in parts.
type rolls map[string]*roll

// enter notes a part. One that is rejected still has its time, which a redrive must not change.
func (all rolls) enter(p part, effective time.Time, rejected bool) {
	if p.list == "" {
		return
	}
	if all[p.list] == nil {
		all[p.list] = &roll{earliest: effective, accepted: map[part]bool{}}
	}
	r := all[p.list]
	r.accepted[p] = r.accepted[p] || !rejected
	r.earliest = slices.MinFunc([]time.Time{r.earliest, effective}, time.Time.Compare)
}

// timeOf is when an event counts. For a part, that is when its list does.
func (all rolls) timeOf(p part, effective time.Time) time.Time {
	if r := all[p.list]; r != nil {
		return r.earliest
	}
	return effective
}

// finished reports whether an event's list is all in, as one that is not in parts always is.
func (all rolls) finished(p part) bool {
	for p.Number = 1; p.Number <= p.Count; p.Number++ {
		if r := all[p.list]; r == nil || !r.accepted[p] {
			return false
		}
	}
	return true
}
