// Package legacyroles moves CAIPE off the Keycloak realm roles in which it once kept access. It
// turns the roles into events, and deletes them once OpenFGA gives what they gave.
package legacyroles

import (
	"regexp"
	"strings"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
	"github.com/tuplesync/tuplesync/internal/edge/keycloak"
	"github.com/tuplesync/tuplesync/internal/edge/mongosource"
)

const (
	teamType = "team"
	toolType = "tool"
	admin    = string(events.RoleAdmin)
	member   = string(events.RoleMember)
)

// kinds has what a role named KIND:ID gives on the thing with that id.
var kinds = map[string]struct{ relation, objectType string }{
	"team_member": {member, teamType},
	"team_admin":  {admin, teamType},
	"kb_reader":   {"reader", "knowledge_base"},
	"kb_ingestor": {"ingestor", "knowledge_base"},
	"kb_admin":    {"manager", "knowledge_base"},
	"agent_user":  {"user", "agent"},
	"agent_admin": {"manager", "agent"},
	"task_user":   {"user", "task"},
	"task_admin":  {"manager", "task"},
	"skill_user":  {"user", "skill"},
	"skill_admin": {"manager", "skill"},
	"tool_user":   {"caller", toolType},
}

// organizationRoles has the relations that each gives on the organization.
var organizationRoles = map[string][]string{
	"admin":      {admin, member},
	"admin_user": {admin, member},
	"chat_user":  {member},
}

// bareRoles are legacy roles that name nothing.
var bareRoles = map[string]bool{"team_member": true, "kb_admin": true, "kb_ingestor": true}

var objectID = regexp.MustCompile(`^[0-9a-fA-F]{24}$`)

// IsLegacy reports whether a role is one of those that CAIPE kept access in. No other is touched.
func IsLegacy(role *keycloak.Role) bool {
	kind, _, hasID := strings.Cut(role.Name, ":")
	_, known := kinds[kind]
	fits := (known && hasID) || bareRoles[role.Name] || organizationRoles[role.Name] != nil
	return fits && role.Client == ""
}

// Translator says what legacy roles give.
type Translator struct {
	OrgKey string
	// Teams is nil where there is no MongoDB to ask.
	Teams *mongosource.Teams
}

// meaning is what a legacy role gives each holder, or else why it has no safe equivalent.
type meaning struct {
	relations []string
	object    string
	unsafe    string
}

func (t Translator) meaningOf(role string) meaning {
	if relations := organizationRoles[role]; relations != nil {
		return meaning{relations: relations, object: "organization:" + t.OrgKey}
	}
	name, id, _ := strings.Cut(role, ":")
	kind := kinds[name]
	var unsafe string
	switch {
	case id == "":
		unsafe = "it names no " + kind.objectType
	case id == "*":
		unsafe = "it stands for every " + kind.objectType
	case kind.objectType == teamType:
		id, unsafe = t.slugOf(id)
	case kind.objectType == toolType:
		id, unsafe = toolsOf(id)
	}
	if unsafe != "" {
		return meaning{unsafe: unsafe}
	}
	return meaning{relations: []string{kind.relation}, object: kind.objectType + ":" + id}
}

func toolsOf(pattern string) (id, unsafe string) {
	server, isWholeServer := strings.CutSuffix(pattern, "_*")
	if !isWholeServer || server == "" || strings.ContainsAny(server, "*/") {
		return "", "only SERVER_* says where the server's name ends"
	}
	return server + "/*", ""
}

// slugOf resolves a team that is named by its ObjectId.
func (t Translator) slugOf(name string) (slug, unsafe string) {
	if !objectID.MatchString(name) {
		return name, ""
	}
	if t.Teams == nil {
		return "", "its team looks like a MongoDB ObjectId: set MONGODB_URI to find the slug"
	}
	var slugs []string
	for _, team := range t.Teams.BySlug {
		if strings.EqualFold(team.ID, name) || team.Slug == name {
			slugs = append(slugs, team.Slug)
		}
	}
	switch len(slugs) {
	case 0:
		return "", "its team is unknown, deleted or unusable in MongoDB"
	case 1:
		return slugs[0], ""
	default:
		return "", "one team in MongoDB has that id, and another has that slug"
	}
}

// grantsTo returns what the role gives one holder, who must have an id.
func (m meaning) grantsTo(holder *keycloak.User) (grants []tuple.Key) {
	subject := "user:" + holder.ID
	if holder.IsServiceAccount() {
		subject = "service_account:" + holder.ID
	}
	for _, relation := range m.relations {
		grants = append(grants, tuple.Key{User: subject, Relation: relation, Object: m.object})
	}
	return grants
}

// dataOf states a grant with the default origin, so that a revoke which names none ends it.
func dataOf(grant tuple.Key) events.Data {
	if objectType, id := tuple.Split(grant.Object); objectType == teamType {
		seat := events.Member{Subject: grant.User, Role: events.Role(grant.Relation)}
		return events.TeamMembershipChanged{Team: id, Members: []events.Member{seat}}
	}
	return events.GrantChanged{
		Subject:  grant.User,
		Relation: grant.Relation,
		Resource: grant.Object,
		Action:   events.ActionGrant,
	}
}
