package intake

import (
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// glance is the little of an event that tells whether it only gives access, at a time of its own.
type glance struct {
	Type string    `json:"type"`
	Time time.Time `json:"time"`
	Data struct {
		Action   events.Action   `json:"action"`
		Resource string          `json:"resource"`
		Team     string          `json:"team"`
		Origin   string          `json:"origin"`
		Complete bool            `json:"complete"`
		Members  []events.Member `json:"members"`
		Creator  jsontext.Value  `json:"creator"`
		Owner    jsontext.Value  `json:"owner"`
		Shared   jsontext.Value  `json:"shared_with"`
	} `json:"data"`
}

// Pass notes a message that is timed and would not be picked, at a fraction of the cost of Parse.
// In any doubt it reports false, and the message is then for Picks.
func (l *Lookout) Pass(m broker.Message) bool {
	var g glance
	if json.Unmarshal(m.Body, &g) != nil || !usable(g.Time, m) || !strings.HasSuffix(m.Subject, g.Type) {
		return false
	}
	var data events.Data
	switch g.Type {
	case events.TypeDatasourceCreated:
		return len(g.Data.Creator)+len(g.Data.Owner)+len(g.Data.Shared) == 0
	case events.TypeGrantChanged:
		if g.Data.Action != events.ActionGrant {
			return false
		}
		data = events.GrantChanged{Resource: g.Data.Resource, Action: g.Data.Action}
	case events.TypeTeamMembershipChanged:
		change := events.TeamMembershipChanged{Team: g.Data.Team, Members: g.Data.Members, Origin: g.Data.Origin}
		weight := l.weighRoles(change, m.Sequence)
		if g.Data.Complete || weight == urgent || (weight == unsure && l.affords(m.Sequence)) {
			return false
		}
		data = change
	default:
		return false
	}
	l.Note(data, m.Sequence)
	return true
}
