package intake

import (
	"hash/maphash"
	"sync/atomic"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/fact"
	"github.com/tuplesync/tuplesync/internal/core/projection"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// urgency says whether an event in a backlog takes access.
type urgency uint8

const (
	ordinary urgency = iota
	// unsure takes nothing that the ledger has, but may take what an earlier event of the
	// backlog gives.
	unsure
	urgent
)

const (
	// A picked event is worked on twice, so unsure picks are rationed. unsureBurst of them may
	// come at once, and after that one for every unsureShare events of the stream.
	unsureBurst = 200
	unsureShare = 100

	// fewFacts is as many as one write to OpenFGA usually takes.
	fewFacts = 100
)

// Lookout picks the events of a backlog that take access. Show it the events in the order of the
// stream. It is safe for concurrent use.
type Lookout struct {
	view func(func(projection.View))
	// gave has the objects to which an event gave any access, and promoted the admins of teams.
	// A false match only makes an ordinary event unsure.
	gave, promoted sightings
	seed           maphash.Seed
	// merged is the sequence up to which the ledger has the stream.
	merged atomic.Uint64
	// paidUpTo is the sequence that the stream must reach for the unsure picks so far to be
	// within their share.
	paidUpTo atomic.Uint64
	// picked has the removals that were picked and whose turn has not come.
	picked hashesAhead
	// harmless has the lists in parts that displace nothing. That takes a walk of the whole team to
	// find, which must not be made for each of many small parts.
	harmless hashesAhead
}

// NewLookout reads the ledger through view.
func NewLookout(view func(func(projection.View))) *Lookout {
	return &Lookout{
		view:     view,
		gave:     newSightings(),
		promoted: newSightings(),
		seed:     maphash.MakeSeed(),
	}
}

// MergedUpTo says how much of the stream the ledger has.
func (l *Lookout) MergedUpTo(sequence uint64) {
	l.merged.Store(sequence)
	l.picked.forgetUpTo(sequence)
	l.harmless.forgetUpTo(sequence)
}

// Note remembers what an event gives, until it is merged.
func (l *Lookout) Note(data events.Data, sequence uint64) {
	switch data := data.(type) {
	case events.GrantChanged:
		_, id := tuple.Split(data.Resource)
		l.gave.note(sighting{id: id}, sequence)
	case events.GrantsSet:
		_, id := tuple.Split(data.Resource)
		l.gave.note(sighting{id: id}, sequence)
	case events.TupleAdopted:
		_, id := tuple.Split(data.Object)
		l.gave.note(sighting{id: id}, sequence)
		l.promoted.note(sighting{id, data.User}, sequence)
	case events.DatasourceCreated:
		l.gave.note(sighting{id: data.DatasourceID}, sequence)
	case events.TeamMembershipChanged:
		l.gave.note(sighting{id: data.Team}, sequence)
		for _, member := range data.Members {
			if member.Role == events.RoleAdmin {
				l.promoted.note(sighting{data.Team, member.Subject}, sequence)
			}
		}
	}
}

// Picks reports whether an event should go ahead of its turn. The item need only be parsed.
func (l *Lookout) Picks(item *Item) bool {
	weight := l.weigh(item)
	if weight == unsure && l.affords(item.Sequence) {
		l.paidUpTo.Store(max(l.paidUpTo.Load(), item.Sequence) + unsureShare)
		return true
	}
	return weight == urgent
}

// affords reports whether the ration allows one more unsure pick.
func (l *Lookout) affords(sequence uint64) bool {
	return l.paidUpTo.Load() < sequence+unsureBurst*unsureShare
}

// weigh says how urgent an event is. Each case looks at the backlog before the ledger, so that an
// earlier event which is merged meanwhile is seen in one of the two.
func (l *Lookout) weigh(item *Item) urgency {
	if item.malformed != nil {
		return ordinary
	}
	switch data := item.Event.Data.(type) {
	case events.TeamMembershipChanged:
		weight := l.weighRoles(data, item.Sequence)
		if data.Complete && weight != urgent {
			weight = max(weight, l.weighReplacement(item, data.Team))
		}
		if hasExpiry(data) && weight != urgent {
			weight = max(weight, l.weighExpiries(item, data.Team))
		}
		return weight
	case events.GrantsSet:
		_, id := tuple.Split(data.Resource)
		return l.weighReplacement(item, id)
	case events.DatasourceCreated:
		if item.TakesAccess() {
			return l.weighReplacement(item, data.DatasourceID)
		}
	case events.GrantChanged:
		if data.Action == events.ActionRevoke {
			return l.weighRevoke(item)
		}
		if !data.ExpiresAt.IsZero() {
			_, id := tuple.Split(data.Resource)
			return l.weighExpiries(item, id)
		}
	default:
		if item.TakesAccess() {
			return urgent
		}
	}
	return ordinary
}

// weighReplacement is for a complete list or a part of one, an owner or a creator.
func (l *Lookout) weighReplacement(item *Item, id string) (weight urgency) {
	if l.gave.since(sighting{id: id}, l.merged.Load()) {
		weight = unsure
	}
	list := maphash.String(l.seed, projection.ListID(item.Event))
	isPart := item.Part().Count > 0
	if isPart && l.harmless.has(list) {
		return weight
	}
	l.view(func(v projection.View) {
		// An event that fails here is rejected in its turn.
		statements, _ := projection.Translate(v.Rules, item.Event, 0)
		if v.WouldDisplace(statements) {
			weight = urgent
		}
	})
	if isPart && weight != urgent {
		l.harmless.add(list, item.Sequence)
	}
	return weight
}

func (l *Lookout) weighRevoke(item *Item) (weight urgency) {
	l.view(func(v projection.View) {
		// The first statement is the revoke, even where the translation fails.
		statements, _ := projection.Translate(v.Rules, item.Event, 0)
		weight = l.weighRemoval(v, statements[0].Key, item.Sequence)
	})
	return weight
}

// weighRoles looks for members who are removed, and for admins who become plain members.
func (l *Lookout) weighRoles(change events.TeamMembershipChanged, sequence uint64) urgency {
	weight := ordinary
	for _, member := range change.Members {
		seat := sighting{change.Team, member.Subject}
		if member.Role == events.RoleMember && l.promoted.since(seat, l.merged.Load()) {
			weight = unsure
		}
	}
	l.view(func(v projection.View) {
		team := v.Rules.Team.Type + ":" + change.Team
		for _, member := range change.Members {
			switch {
			case member.Role == events.RoleAdmin:
			case member.Role != events.RoleMember:
				removed := fact.Key{Object: team, Subject: member.Subject, Origin: change.Origin}
				weight = max(weight, l.weighRemoval(v, removed, sequence))
			case isAdmin(v, team, member.Subject):
				weight = urgent
			}
		}
	})
	return weight
}

// weighRemoval is urgent, unless the ledger has the removal already or an earlier event with the
// same one was picked.
func (l *Lookout) weighRemoval(v projection.View, removed fact.Key, sequence uint64) urgency {
	if hasRemoval(v, removed) {
		return unsure
	}
	isFirst := l.picked.add(maphash.Comparable(l.seed, removed), sequence)
	if !isFirst {
		return unsure
	}
	return urgent
}

// Crowded reports whether the ledger has more than a few facts about an object.
func (l *Lookout) Crowded(object string) bool {
	count := 0
	l.view(func(v projection.View) {
		for range v.Facts.About(object) {
			count++
			if count > fewFacts {
				return
			}
		}
	})
	return count > fewFacts
}

// hasRemoval reports whether the ledger has a removal, and no fact that still gives its subject
// anything on its object.
func hasRemoval(v projection.View, removed fact.Key) (has bool) {
	subject, _ := tuple.SplitUser(removed.Subject)
	for f := range v.Facts.Between(removed.Object, subject) {
		if f.Level != fact.Removed {
			return false
		}
		has = has || (f.Relation == removed.Relation && f.Subject == removed.Subject)
	}
	return has
}

// isAdmin also holds for an adopted member, whose tuple may be an admin's.
func isAdmin(v projection.View, team, subject string) bool {
	for f := range v.Facts.Between(team, subject) {
		if f.Level == fact.Admin || (f.Kind == fact.Adopted && f.Level == fact.Granted) {
			return true
		}
	}
	return false
}
