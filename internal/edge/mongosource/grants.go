package mongosource

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"strings"

	"go.mongodb.org/mongo-driver/v2/mongo/options"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/edge/publish"
)

// Said is one thing that a row says, as small as an event can be, so that one bad part holds up no other.
type Said struct {
	Row
	Data events.Data
}

func grant(row Row, subject, relation, resource string) Said {
	return Said{row, events.GrantChanged{Subject: subject, Relation: relation, Resource: resource, Action: events.ActionGrant}}
}

type ingestionSource struct {
	ID          string   `bson:"source_id"`
	Creator     string   `bson:"creator_subject"`
	Owner       string   `bson:"owner_subject"`
	OwnerTeam   string   `bson:"owner_team_slug"`
	SearchTeams []string `bson:"search_with_teams"`
	SearchUsers []string `bson:"search_with_users"`
	LegacyTeam  string   `bson:"search_owner_team_slug"`
}

// Datasources calls visit with what each ingestion source says. Readers come as single
// grants, not as a list: OpenFGA has readers that MongoDB does not know, and a list would end them.
func (r Reader) Datasources(ctx context.Context, teams Teams, visit func([]Said) error) error {
	return eachRow(ctx, r, "rag_ingestion_sources", options.Find(), func(row Row, s ingestionSource) error {
		created := events.DatasourceCreated{DatasourceID: s.ID}
		if err := check(created); err != nil {
			r.problem(row, "its source_id is bad (%v)", err)
			return nil
		}
		known := func(slug string) bool {
			_, known := teams.BySlug[slug]
			if !known {
				r.problem(row, "the team %s is unknown, deleted or unusable", slug)
			}
			return known
		}
		said := []Said{{row, created}}
		if s.Creator != "" {
			said = append(said, Said{row, events.DatasourceCreated{DatasourceID: s.ID, Creator: events.HeldBy("user:" + s.Creator)}})
		}
		if s.OwnerTeam != "" && known(s.OwnerTeam) {
			said = append(said, Said{row, events.DatasourceCreated{DatasourceID: s.ID, Owner: events.HeldBy("team:" + s.OwnerTeam)}})
		} else if s.OwnerTeam == "" && s.Owner != "" {
			said = append(said, Said{row, events.DatasourceCreated{DatasourceID: s.ID, Owner: events.HeldBy("user:" + s.Owner)}})
		}
		if s.SearchTeams == nil && s.LegacyTeam != "" {
			s.SearchTeams = []string{s.LegacyTeam}
		}
		for _, slug := range s.SearchTeams {
			if known(slug) {
				said = append(said, grant(row, "team:"+slug, "reader", "knowledge_base:"+s.ID))
			}
		}
		for _, subject := range s.SearchUsers {
			said = append(said, grant(row, "user:"+subject, "reader", "knowledge_base:"+s.ID))
		}
		return visit(said)
	})
}

func check(data events.Data) error {
	_, err := publish.Encode(events.DefaultNamespace, events.Event{ID: "check", Source: "check", Data: data})
	return err
}

type ownership struct {
	TeamID      string            `bson:"team_id"`
	IDs         []string          `bson:"kb_ids"`
	Permissions map[string]string `bson:"kb_permissions"`
}

var permissions = map[string]string{"read": "reader", "ingest": "ingestor", "admin": "manager"}

// Ownerships calls visit with the grants of each row of team_kb_ownership, which later releases of CAIPE no longer keep.
func (r Reader) Ownerships(ctx context.Context, teams Teams, visit func([]Said) error) error {
	return eachRow(ctx, r, "team_kb_ownership", options.Find(), func(row Row, o ownership) error {
		team, known := teams.byID[o.TeamID]
		if !known {
			r.problem(row, "the team %s is unknown, deleted or unusable", o.TeamID)
			return nil
		}
		var said []Said
		for _, id := range slices.Compact(slices.Sorted(slices.Values(slices.AppendSeq(o.IDs, maps.Keys(o.Permissions))))) {
			if relation, known := permissions[cmp.Or(o.Permissions[id], "read")]; known {
				said = append(said, grant(row, "team:"+team.Slug, relation, "knowledge_base:"+id))
			} else {
				r.problem(row, "the permission %q on %s is unknown", o.Permissions[id], id)
			}
		}
		return visit(said)
	})
}

type user struct {
	Email    string
	Subject  string `bson:"keycloak_sub"`
	Metadata *struct {
		Subject string `bson:"keycloak_sub"`
	}
}

func normalised(email string) string { return strings.ToLower(strings.TrimSpace(email)) }

// Admins returns the grants that make some addresses members and admins of an organization.
func (r Reader) Admins(ctx context.Context, emails []string, orgKey string) ([]Said, error) {
	subjects := map[string]map[string]bool{}
	for _, email := range emails {
		if normalised(email) != "" {
			subjects[normalised(email)] = map[string]bool{}
		}
	}
	if len(subjects) == 0 {
		return nil, nil
	}
	// Stored addresses vary in case and spacing, which no index can match.
	err := eachRow(ctx, r, "users", options.Find(), func(_ Row, u user) error {
		if u.Subject == "" && u.Metadata != nil {
			u.Subject = u.Metadata.Subject
		}
		if found := subjects[normalised(u.Email)]; found != nil && u.Subject != "" {
			found[u.Subject] = true
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	var said []Said
	for _, email := range slices.Sorted(maps.Keys(subjects)) {
		row := Row{Collection: "BOOTSTRAP_ADMIN_EMAILS", ID: email}
		switch found := slices.Collect(maps.Keys(subjects[email])); len(found) {
		case 0:
			r.problem(row, "the address is not yet known: run this again after its first sign-in")
		case 1:
			said = append(said, grant(row, "user:"+found[0], "member", "organization:"+orgKey), grant(row, "user:"+found[0], "admin", "organization:"+orgKey))
		default:
			r.problem(row, "%d different subjects have this address", len(found))
		}
	}
	return said, nil
}
