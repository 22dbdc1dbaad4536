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
	lookoutSlots = 1 << 19
	// A picked event is worked on twice, so unsure picks are rationed. unsureBurst of them may
	// come at once, and after that one for every unsureShare events of the stream.
	unsureBurst = 200
	unsureShare = 100
)

// Lookout picks the events of a backlog that take access. Show it the events in the order of the
// stream. It is safe for concurrent use.
type Lookout struct {
	view func(func(projection.View))
	// gave has the sequence of the last event that gave something, by a hash of that thing. Two
	// things may share a slot, which only makes an ordinary event unsure.
	gave []atomic.Uint64
	seed maphash.Seed
	// merged is the sequence up to which the ledger has the stream.
	merged atomic.Uint64
	// paidUpTo is the sequence that the stream must reach for the unsure picks so far to be
	// within their share.
	paidUpTo atomic.Uint64
	picked   pickedRemovals
}

// NewLookout reads the ledger through view.
func NewLookout(view func(func(projection.View))) *Lookout {
	return &Lookout{
		view: view,
		gave: make([]atomic.Uint64, lookoutSlots),
		seed: maphash.MakeSeed(),
	}
}

// MergedUpTo says how much of the stream the ledger has.
func (l *Lookout) MergedUpTo(sequence uint64) {
	l.merged.Store(sequence)
	l.picked.forgetUpTo(sequence)
}

// slot is the place in gave for one subject's being admin of the object with some id. With an
// admin of "", it is the place for any access to that object.
func (l *Lookout) slot(id, admin string) *atomic.Uint64 {
	return &l.gave[maphash.Comparable(l.seed, [2]string{id, admin})%lookoutSlots]
}

// waiting reports whether an event that is not yet merged gives what a slot stands for.
func (l *Lookout) waiting(id, admin string) bool {
	return l.slot(id, admin).Load() > l.merged.Load()
}

// Note remembers what an event gives, until it is merged.
func (l *Lookout) Note(data events.Data, sequence uint64) {
	switch data := data.(type) {
	case events.GrantChanged:
		_, id := tuple.Split(data.Resource)
		l.slot(id, "").Store(sequence)
	case events.TupleAdopted:
		_, id := tuple.Split(data.Object)
		l.slot(id, "").Store(sequence)
		l.slot(id, data.User).Store(sequence)
	case events.DatasourceCreated:
		l.slot(data.DatasourceID, "").Store(sequence)
	case events.TeamMembershipChanged:
		l.slot(data.Team, "").Store(sequence)
		for _, member := range data.Members {
			if member.Role == events.RoleAdmin {
				l.slot(data.Team, member.Subject).Store(sequence)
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
		return weight
	case events.DatasourceCreated:
		if item.TakesAccess() {
			return l.weighReplacement(item, data.DatasourceID)
		}
	case events.GrantChanged:
		if item.TakesAccess() {
			return l.weighRevoke(item)
		}
	default:
		if item.TakesAccess() {
			return urgent
		}
	}
	return ordinary
}

// weighReplacement is for a complete list, an owner or a creator.
func (l *Lookout) weighReplacement(item *Item, id string) (weight urgency) {
	if l.waiting(id, "") {
		weight = unsure
	}
	l.view(func(v projection.View) {
		// An event that fails here is rejected in its turn.
		statements, _ := projection.Translate(v.Rules, item.Event, 0)
		if v.WouldDisplace(statements) {
			weight = urgent
		}
	})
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
		if member.Role == events.RoleMember && l.waiting(change.Team, member.Subject) {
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
