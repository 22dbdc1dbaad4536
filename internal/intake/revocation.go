package intake

import (
	"slices"
	"strings"

	"github.com/tuplesync/tuplesync/events"
)

// TakesAccess reports whether the event removes access, or looks as if it meant to.
func (item *Item) TakesAccess() bool {
	switch data := item.Event.Data.(type) {
	case events.DatasourceDeleted, events.ResourceDeleted:
		return true
	case events.GrantChanged:
		return data.Action == events.ActionRevoke
	case events.TupleAdopted:
		return data.Action == events.ActionRevoke
	case events.TeamStatusChanged:
		return data.Status == events.StatusArchived
	case events.TeamMembershipChanged:
		removes := func(m events.Member) bool { return m.Role == events.RoleNone }
		return item.demotes || data.Complete || slices.ContainsFunc(data.Members, removes)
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

var revokingWords = []string{
	"-deleted", `"revoke`, `"none"`, `"archived"`, `"complete"`, `"shared_with"`,
}
