package intake

import (
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/broker"
)

// glance is just enough of an event to tell that it states its time and only gives access.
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
		Expires  jsontext.Value  `json:"expires_at"`
		Creator  jsontext.Value  `json:"creator"`
		Owner    jsontext.Value  `json:"owner"`
		Shared   jsontext.Value  `json:"shared_with"`
	} `json:"data"`
	Encoded string `json:"data_base64"`
}

// Pass reports whether a message states a usable time and would not be picked, and then does as
// Note. It costs a fraction of Parse. In any doubt it reports false, and leaves the message for
// Picks.
func (l *Lookout) Pass(m broker.Message) bool {
	var g glance
	if json.Unmarshal(m.Body, &g) != nil {
		return false
	}
	if g.Encoded != "" || !usable(g.Time, m) || !strings.HasSuffix(m.Subject, g.Type) {
		return false
	}
	var data events.Data
	switch g.Type {
	case events.TypeDatasourceCreated:
		return len(g.Data.Creator)+len(g.Data.Owner)+len(g.Data.Shared) == 0
	case events.TypeGrantChanged:
		if g.Data.Action != events.ActionGrant || len(g.Data.Expires) > 0 {
			return false
		}
		data = events.GrantChanged{Resource: g.Data.Resource, Action: g.Data.Action}
	case events.TypeTeamMembershipChanged:
		change := events.TeamMembershipChanged{
			Team:    g.Data.Team,
			Members: g.Data.Members,
			Origin:  g.Data.Origin,
		}
		weight := l.weighRoles(change, m.Sequence)
		wouldPick := weight == urgent || (weight == unsure && l.affords(m.Sequence))
		if wouldPick || g.Data.Complete || hasExpiry(change) {
			return false
		}
		data = change
	default:
		return false
	}
	l.Note(data, m.Sequence)
	return true
}
