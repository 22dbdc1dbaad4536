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

// Said is one thing that a row says. Each is as small as an event can be, so that one bad part of
// a row holds up no other.
type Said struct {
	Row
	Data events.Data
}

func grant(row Row, subject, relation, resource string) Said {
	return Said{Row: row, Data: events.GrantChanged{
		Subject:  subject,
		Relation: relation,
		Resource: resource,
		Action:   events.ActionGrant,
	}}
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

// owner is the subject that owns the source, or "". A team that cannot be used leaves it with none.
func (s ingestionSource) owner(usable func(slug string) bool) string {
	switch {
	case s.OwnerTeam != "" && usable(s.OwnerTeam):
		return "team:" + s.OwnerTeam
	case s.OwnerTeam == "" && s.Owner != "":
		return "user:" + s.Owner
	}
	return ""
}

// searchTeams uses the legacy field only where there is no list. An empty list means nobody.
func (s ingestionSource) searchTeams() []string {
	if s.SearchTeams == nil && s.LegacyTeam != "" {
		return []string{s.LegacyTeam}
	}
	return s.SearchTeams
}

// Datasources calls visit with what each ingestion source says. Readers come as single grants, not
// as a list: OpenFGA has readers that MongoDB does not know, and a list would end them.
func (r Reader) Datasources(ctx context.Context, teams Teams, visit func([]Said) error) error {
	visitRow := func(row Row, s ingestionSource) error {
		said := r.readDatasource(teams, row, s)
		if said == nil {
			return nil
		}
		return visit(said)
	}
	return eachRow(ctx, r, DatasourceCollection, options.Find(), visitRow)
}

// readDatasource returns nil for a row that cannot be used at all.
func (r Reader) readDatasource(teams Teams, row Row, s ingestionSource) []Said {
	created := events.DatasourceCreated{DatasourceID: s.ID}
	if err := check(created); err != nil {
		r.problem(row, "its source_id is bad (%v)", err)
		return nil
	}
	usable := func(slug string) bool {
		_, known := teams.BySlug[slug]
		if !known {
			r.problem(row, "the team %s is unknown, deleted or unusable", slug)
		}
		return known
	}
	said := []Said{{Row: row, Data: created}}
	if s.Creator != "" {
		withCreator := created
		withCreator.Creator = events.HeldBy("user:" + s.Creator)
		said = append(said, Said{Row: row, Data: withCreator})
	}
	if owner := s.owner(usable); owner != "" {
		withOwner := created
		withOwner.Owner = events.HeldBy(owner)
		said = append(said, Said{Row: row, Data: withOwner})
	}
	for _, slug := range s.searchTeams() {
		if usable(slug) {
			said = append(said, grant(row, "team:"+slug, "reader", "knowledge_base:"+s.ID))
		}
	}
	for _, subject := range s.SearchUsers {
		said = append(said, grant(row, "user:"+subject, "reader", "knowledge_base:"+s.ID))
	}
	return said
}

// check returns why an event with this data would be malformed.
func check(data events.Data) error {
	event := events.Event{ID: "check", Source: "check", Data: data}
	_, err := publish.Encode(events.DefaultNamespace, event)
	return err
}

type ownership struct {
	TeamID      string            `bson:"team_id"`
	IDs         []string          `bson:"kb_ids"`
	Permissions map[string]string `bson:"kb_permissions"`
}

// relations has the relation that each of CAIPE's permissions stands for.
var relations = map[string]string{"read": "reader", "ingest": "ingestor", "admin": "manager"}

// IsOwnership reports whether a row of team_kb_ownership can give a relation.
func IsOwnership(relation string) bool {
	return slices.Contains(slices.Collect(maps.Values(relations)), relation)
}

// Ownerships calls visit with the grants of each row of team_kb_ownership. Later releases of CAIPE
// no longer keep that collection.
func (r Reader) Ownerships(ctx context.Context, teams Teams, visit func([]Said) error) error {
	return eachRow(ctx, r, OwnershipCollection, options.Find(), func(row Row, o ownership) error {
		team, known := teams.byID[o.TeamID]
		if !known {
			r.problem(row, "the team %s is unknown, deleted or unusable", o.TeamID)
			return nil
		}
		return visit(r.readOwnership(team, row, o))
	})
}

// readOwnership takes the knowledge bases from both fields. One with no permission may be read.
func (r Reader) readOwnership(team Team, row Row, o ownership) []Said {
	ids := slices.AppendSeq(o.IDs, maps.Keys(o.Permissions))
	slices.Sort(ids)
	var said []Said
	for _, id := range slices.Compact(ids) {
		permission := cmp.Or(o.Permissions[id], "read")
		relation, known := relations[permission]
		if !known {
			r.problem(row, "the permission %q on %s is unknown", permission, id)
			continue
		}
		said = append(said, grant(row, "team:"+team.Slug, relation, "knowledge_base:"+id))
	}
	return said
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
	// subjects has the set of subjects that were found with each address.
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
		found := slices.Collect(maps.Keys(subjects[email]))
		switch len(found) {
		case 0:
			r.problem(row, "the address is not yet known: run this again after its first sign-in")
		case 1:
			subject, organization := "user:"+found[0], "organization:"+orgKey
			said = append(said,
				grant(row, subject, "member", organization),
				grant(row, subject, "admin", organization),
			)
		default:
			r.problem(row, "%d different subjects have this address", len(found))
		}
	}
	return said, nil
}
