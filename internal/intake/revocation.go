package intake

import (
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/events"
)

// TakesAccess reports whether the event removes access, or looks as if it meant to.
func (item *Item) TakesAccess() bool {
	switch data := item.Event.Data.(type) {
	case events.DatasourceDeleted, events.ResourceDeleted, events.GrantsSet:
		return true
	case events.GrantChanged:
		return item.lessens || data.Action == events.ActionRevoke
	case events.TupleAdopted:
		return data.Action == events.ActionRevoke
	case events.TeamStatusChanged:
		return data.Status == events.StatusArchived
	case events.SubjectStatusChanged:
		return data.Status == events.StatusSuspended
	case events.TeamMembershipChanged:
		removes := func(m events.Member) bool { return m.Role == events.RoleNone }
		return item.lessens || data.Complete || slices.ContainsFunc(data.Members, removes)
	case events.DatasourceCreated:
		_, transfers := data.Owner.Subject()
		_, setsCreator := data.Creator.Subject()
		return transfers || setsCreator || data.SharedWith != nil
	case nil:
		// The event is malformed, so its text is all there is to go by.
		text := strings.ToLower(item.Subject + string(item.Body))
		return slices.ContainsFunc(revokingWords, func(word string) bool {
			return strings.Contains(text, word)
		})
	}
	return false
}

// OnlyRemoves reports whether the event can give no access. It reads only what Parse set.
func (item *Item) OnlyRemoves() bool {
	switch data := item.Event.Data.(type) {
	case events.DatasourceDeleted, events.ResourceDeleted, events.TupleAdopted,
		events.TeamStatusChanged, events.SubjectStatusChanged:
		return item.TakesAccess()
	case events.GrantChanged:
		return data.Action == events.ActionRevoke || expiresBy(data.ExpiresAt, item.Arrived)
	case events.GrantsSet:
		for _, subjects := range data.Grants {
			if len(subjects) > 0 {
				return false
			}
		}
		return true
	case events.TeamMembershipChanged:
		gives := func(m events.Member) bool {
			return m.Role != events.RoleNone && !expiresBy(m.ExpiresAt, item.Arrived)
		}
		return !slices.ContainsFunc(data.Members, gives)
	}
	return false
}

// MayTakeAccess is TakesAccess, with the events that take access only from one who has more: a
// lesser role, a grant with a condition, and either with an expiry.
func (item *Item) MayTakeAccess() bool {
	var mayLessen bool
	switch data := item.Event.Data.(type) {
	case events.TeamMembershipChanged:
		isLesser := func(m events.Member) bool {
			return m.Role == events.RoleMember || !m.ExpiresAt.IsZero()
		}
		mayLessen = slices.ContainsFunc(data.Members, isLesser)
	case events.GrantChanged:
		mayLessen = data.Condition != nil || !data.ExpiresAt.IsZero()
	case events.TupleAdopted:
		mayLessen = data.Condition != nil
	}
	return mayLessen || item.TakesAccess()
}

var revokingWords = []string{
	"-deleted", `"revoke`, `"none"`, `"archived"`, `"complete"`, `"shared_with"`,
	events.TypeGrantsSet, `"suspend`, `"expires_at"`,
}
