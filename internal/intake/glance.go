package intake

import (
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/broker"
	"github.com/tuplesync/tuplesync/internal/fact"
	"github.com/tuplesync/tuplesync/internal/project"
)

// glance is the little of an event that tells whether it only gives access, at a time of its own.
type glance struct {
	Type string    `json:"type"`
	Time time.Time `json:"time"`
	Data struct {
		Action   events.Action   `json:"action"`
		Team     string          `json:"team"`
		Complete bool            `json:"complete"`
		Members  []events.Member `json:"members"`
		Creator  jsontext.Value  `json:"creator"`
		Owner    jsontext.Value  `json:"owner"`
		Shared   jsontext.Value  `json:"shared_with"`
	} `json:"data"`
}

// Ordinary reports, at a fraction of the cost of Parse, that a message is timed and takes no
// access. It is false in any doubt. view supplies the ledger.
func Ordinary(m broker.Message, view func(func(project.View))) bool {
	var g glance
	if json.Unmarshal(m.Body, &g) != nil || !usable(g.Time, m) || !strings.HasSuffix(m.Subject, g.Type) {
		return false
	}
	switch g.Type {
	case events.TypeGrantChanged, events.TypeTupleAdopted:
		return g.Data.Action == events.ActionGrant
	case events.TypeDatasourceCreated:
		return len(g.Data.Creator)+len(g.Data.Owner)+len(g.Data.Shared) == 0
	case events.TypeTeamMembershipChanged:
		return !g.Data.Complete && !takesRoles(g.Data.Team, g.Data.Members, view)
	}
	return false
}

// MayTakeAccess is TakesAccess for a well-formed event that is not decided yet, with the demotions that the ledger shows.
func (item *Item) MayTakeAccess(view func(func(project.View))) bool {
	if item.malformed != nil {
		return false
	}
	change, isMembership := item.Event.Data.(events.TeamMembershipChanged)
	return item.TakesAccess() || (isMembership && takesRoles(change.Team, change.Members, view))
}

func takesRoles(team string, members []events.Member, view func(func(project.View))) (takes bool) {
	view(func(v project.View) {
		for _, member := range members {
			plain := member.Role == events.RoleMember && !isAdmin(v, team, member.Subject)
			if member.Role != events.RoleAdmin && !plain {
				takes = true
				return
			}
		}
	})
	return takes
}

// isAdmin also holds for an adopted member, whose tuple may be an admin's.
func isAdmin(v project.View, team, subject string) bool {
	for f := range v.Facts.Between(v.Rules.Team.Type+":"+team, subject) {
		if f.Level == fact.Admin || (f.Kind == fact.Adopted && f.Level == fact.Granted) {
			return true
		}
	}
	return false
}
