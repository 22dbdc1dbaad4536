// Package standin stands in for a Keycloak server, of which tests have none. It has the quirks of
// Keycloak's Admin API, and shares no code with the client that it tests.
package standin

import (
	"encoding/hex"
	"slices"
	"strings"
)

// Realm is what a server holds. As JSON, it is a realm file.
type Realm struct {
	Name  string `json:"realm"`
	Roles struct {
		Realm  []Role            `json:"realm"`
		Client map[string][]Role `json:"client,omitempty"`
	} `json:"roles"`
	Groups []Group `json:"groups,omitempty"`
	Users  []User  `json:"users,omitempty"`
}

// Role is a role, and what it gives.
type Role struct {
	Name       string              `json:"name"`
	Attributes map[string][]string `json:"attributes,omitempty"`
	Composites struct {
		Realm  []string            `json:"realm,omitempty"`
		Client map[string][]string `json:"client,omitempty"`
	} `json:"composites"`
}

// Group is a group, and those below it.
type Group struct {
	Name        string              `json:"name"`
	RealmRoles  []string            `json:"realmRoles,omitempty"`
	ClientRoles map[string][]string `json:"clientRoles,omitempty"`
	SubGroups   []Group             `json:"subGroups,omitempty"`
}

// User is a person or a service account. Its groups are paths.
type User struct {
	ID          string              `json:"id,omitempty"`
	Username    string              `json:"username"`
	Enabled     bool                `json:"enabled"`
	RealmRoles  []string            `json:"realmRoles,omitempty"`
	ClientRoles map[string][]string `json:"clientRoles,omitempty"`
	Groups      []string            `json:"groups,omitempty"`
}

// NewRealm returns a realm named caipe, with some roles.
func NewRealm(roles ...string) *Realm {
	realm := &Realm{Name: "caipe"}
	realm.Roles.Client = map[string][]Role{}
	for _, name := range roles {
		realm.Composite(name)
	}
	return realm
}

// Composite makes a role of the realm give some more. It adds any of them that is missing.
func (r *Realm) Composite(name string, gives ...string) {
	for _, named := range append([]string{name}, gives...) {
		if r.Role(named) == nil {
			r.Roles.Realm = append(r.Roles.Realm, Role{Name: named})
		}
	}
	role := r.Role(name)
	role.Composites.Realm = append(role.Composites.Realm, gives...)
}

// ClientRole adds a role of a client, which gives some roles of the realm.
func (r *Realm) ClientRole(client, name string, gives ...string) {
	role := Role{Name: name}
	role.Composites.Realm = gives
	r.Roles.Client[client] = append(r.Roles.Client[client], role)
}

// Role returns a role of the realm, or nil.
func (r *Realm) Role(name string) *Role {
	for i := range r.Roles.Realm {
		if r.Roles.Realm[i].Name == name {
			return &r.Roles.Realm[i]
		}
	}
	return nil
}

// Add adds an enabled user, whose id is its name without "service-account-". What it holds are
// roles of the realm, which are added if missing, and the paths of groups.
func (r *Realm) Add(name string, holds ...string) *User {
	user := User{ID: strings.TrimPrefix(name, servicePrefix), Username: name, Enabled: true}
	for _, held := range holds {
		if strings.HasPrefix(held, "/") {
			user.Groups = append(user.Groups, held)
			continue
		}
		r.Composite(held)
		user.RealmRoles = append(user.RealmRoles, held)
	}
	r.Users = append(r.Users, user)
	return &r.Users[len(r.Users)-1]
}

const servicePrefix = "service-account-"

// idOf makes the id of a role, a group or a client, which tells a caller nothing.
func idOf(names ...string) string { return hex.EncodeToString([]byte(strings.Join(names, "\n"))) }

// RoleID is the id of a role of the realm.
func RoleID(name string) string { return idOf("", name) }

// placed is a group with its path.
type placed struct {
	Group
	path, parent string
}

func flatten(groups []Group, parent string) (all []placed) {
	for _, group := range groups {
		path := parent + "/" + group.Name
		all = append(all, placed{Group: group, path: path, parent: parent})
		all = append(all, flatten(group.SubGroups, path)...)
	}
	return all
}

func holds(client, role string, ofRealm []string, ofClients map[string][]string) bool {
	if client == "" {
		return slices.Contains(ofRealm, role)
	}
	return slices.Contains(ofClients[client], role)
}
