package standin

import (
	"encoding/hex"
	"encoding/json"
	"maps"
	"net/http"
	"slices"
	"strings"
)

const adminPath = "/admin/realms/{realm}"

type object = map[string]any

// asked is one request to a realm.
type asked struct {
	*Realm
	request *http.Request
}

// route gives a reply, or reports that there is no such thing. A []any is paged.
type route func(asked) (reply any, found bool)

var routes = map[string]route{
	"GET /roles":                                          asked.listRoles,
	"GET /roles/{role_name}/users":                        asked.usersOfRole,
	"GET /roles/{role_name}/groups":                       asked.groupsOfRole,
	"GET /roles-by-id/{role_id}":                          asked.getRole,
	"DELETE /roles-by-id/{role_id}":                       asked.deleteRole,
	"GET /roles-by-id/{role_id}/composites":               asked.composites,
	"GET /clients":                                        asked.listClients,
	"GET /clients/{client_uuid}/roles":                    asked.listRoles,
	"GET /clients/{client_uuid}/roles/{role_name}/users":  asked.usersOfRole,
	"GET /clients/{client_uuid}/roles/{role_name}/groups": asked.groupsOfRole,
	"GET /clients/{client_uuid}/service-account-user":     asked.serviceAccount,
	"GET /groups":                                         asked.children,
	"GET /groups/{group_id}/children":                     asked.children,
	"GET /groups/{group_id}/members":                      asked.members,
	"GET /groups/{group_id}/role-mappings":                asked.mappingsOfGroup,
	"GET /users":                                          asked.listUsers,
	"GET /users/{user_id}/groups":                         asked.groupsOfUser,
	"GET /users/{user_id}/role-mappings":                  asked.mappingsOfUser,
}

// clients has those with a role, and those with a service account.
func (a asked) clients() map[string]bool {
	hasAccount := map[string]bool{}
	for client := range a.Roles.Client {
		hasAccount[client] = false
	}
	for _, user := range a.Users {
		if client, found := strings.CutPrefix(user.Username, servicePrefix); found {
			hasAccount[client] = true
		}
	}
	return hasAccount
}

// client is the one in the path, or "".
func (a asked) client() string {
	name, _ := hex.DecodeString(a.request.PathValue("client_uuid"))
	return string(name)
}

func (a asked) rolesOf(client string) []Role {
	if client == "" {
		return a.Roles.Realm
	}
	return a.Roles.Client[client]
}

func (a asked) listClients() (any, bool) {
	var list []any
	clients := a.clients()
	for _, name := range slices.Sorted(maps.Keys(clients)) {
		list = append(list, object{
			"id":                     idOf(name),
			"clientId":               name,
			"secret":                 Secret,
			"serviceAccountsEnabled": clients[name],
		})
	}
	return list, true
}

func (a asked) showRole(client string, role Role) object {
	shown := object{
		"id":         idOf(client, role.Name),
		"name":       role.Name,
		"clientRole": client != "",
		"composite":  len(role.Composites.Realm)+len(role.Composites.Client) > 0,
	}
	if role.Attributes != nil && a.request.URL.Query().Get("briefRepresentation") == "false" {
		shown["attributes"] = role.Attributes
	}
	return shown
}

// showRoles shows those of a client's roles that still exist among some names.
func (a asked) showRoles(client string, names []string) []any {
	list := []any{}
	for _, role := range a.rolesOf(client) {
		if slices.Contains(names, role.Name) {
			list = append(list, a.showRole(client, role))
		}
	}
	return list
}

func (a asked) listRoles() (any, bool) {
	var list []any
	for _, role := range a.rolesOf(a.client()) {
		list = append(list, a.showRole(a.client(), role))
	}
	return list, true
}

func (a asked) roleByID() (client string, _ Role, found bool) {
	for _, client := range append(slices.Collect(maps.Keys(a.Roles.Client)), "") {
		for _, role := range a.rolesOf(client) {
			if idOf(client, role.Name) == a.request.PathValue("role_id") {
				return client, role, true
			}
		}
	}
	return "", Role{}, false
}

// roleByName finds no name with a slash, even an escaped one.
func (a asked) roleByName() (name string, found bool) {
	name = a.request.PathValue("role_name")
	return name, !strings.Contains(name, "/") && len(a.showRoles(a.client(), []string{name})) > 0
}

func (a asked) getRole() (any, bool) {
	client, role, found := a.roleByID()
	return a.showRole(client, role), found
}

func (a asked) deleteRole() (any, bool) {
	client, role, found := a.roleByID()
	isIt := func(other Role) bool { return other.Name == role.Name }
	if client == "" {
		a.Roles.Realm = slices.DeleteFunc(a.Roles.Realm, isIt)
	} else {
		a.Roles.Client[client] = slices.DeleteFunc(a.Roles.Client[client], isIt)
	}
	return nil, found
}

func (a asked) composites() (any, bool) {
	_, role, found := a.roleByID()
	list := a.showRoles("", role.Composites.Realm)
	for _, client := range slices.Sorted(maps.Keys(role.Composites.Client)) {
		list = append(list, a.showRoles(client, role.Composites.Client[client])...)
	}
	return list, found
}

// shownUser is encoded only if it is on the page that was asked for.
type shownUser struct{ *User }

func (u shownUser) MarshalJSON() ([]byte, error) {
	return json.Marshal(object{"id": u.ID, "username": u.Username, "enabled": u.Enabled})
}

// people leaves service accounts out of every list, which is the least that a server may show.
func (a asked) people(fits func(User) bool) (list []any) {
	for i, user := range a.Users {
		if fits(user) && !strings.HasPrefix(user.Username, servicePrefix) {
			list = append(list, shownUser{&a.Users[i]})
		}
	}
	return list
}

func (a asked) groups(fits func(placed) bool) (list []any) {
	for _, group := range flatten(a.Groups, "") {
		if fits(group) {
			shown := object{"id": idOf(group.path), "name": group.Name, "path": group.path}
			list = append(list, shown)
		}
	}
	return list
}

func (a asked) listUsers() (any, bool) { return a.people(func(User) bool { return true }), true }

func (a asked) usersOfRole() (any, bool) {
	name, found := a.roleByName()
	client := a.client()
	fits := func(u User) bool { return holds(client, name, u.RealmRoles, u.ClientRoles) }
	return a.people(fits), found
}

func (a asked) groupsOfRole() (any, bool) {
	name, found := a.roleByName()
	fits := func(g placed) bool { return holds(a.client(), name, g.RealmRoles, g.ClientRoles) }
	return a.groups(fits), found
}

func (a asked) serviceAccount() (any, bool) {
	for _, user := range a.Users {
		if user.Username == servicePrefix+a.client() {
			return shownUser{&user}, true
		}
	}
	return nil, false
}

// group is the one in the path. Where the path has none, its own path is "".
func (a asked) group() (_ placed, found bool) {
	id := a.request.PathValue("group_id")
	for _, group := range flatten(a.Groups, "") {
		if idOf(group.path) == id {
			return group, true
		}
	}
	return placed{}, id == ""
}

func (a asked) user() (_ User, found bool) {
	for _, user := range a.Users {
		if user.ID == a.request.PathValue("user_id") {
			return user, true
		}
	}
	return User{}, false
}

func (a asked) children() (any, bool) {
	parent, found := a.group()
	return a.groups(func(g placed) bool { return g.parent == parent.path }), found
}

func (a asked) members() (any, bool) {
	group, found := a.group()
	return a.people(func(u User) bool { return slices.Contains(u.Groups, group.path) }), found
}

func (a asked) groupsOfUser() (any, bool) {
	user, found := a.user()
	return a.groups(func(g placed) bool { return slices.Contains(user.Groups, g.path) }), found
}

func (a asked) mappingsOfGroup() (any, bool) {
	group, found := a.group()
	return a.mappings(group.RealmRoles, group.ClientRoles), found
}

func (a asked) mappingsOfUser() (any, bool) {
	user, found := a.user()
	return a.mappings(user.RealmRoles, user.ClientRoles), found
}

func (a asked) mappings(ofRealm []string, ofClients map[string][]string) object {
	byClient := object{}
	for client, names := range ofClients {
		byClient[client] = object{"client": client, "mappings": a.showRoles(client, names)}
	}
	return object{"realmMappings": a.showRoles("", ofRealm), "clientMappings": byClient}
}
