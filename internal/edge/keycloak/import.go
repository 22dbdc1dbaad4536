package keycloak

import (
	"fmt"
	"slices"
	"strings"
)

// importer links up a realm file. As in Keycloak, a role exists once anything names it.
type importer struct {
	*Realm
	// groups has each path's groups. There are several where a name holds a slash.
	groups map[string][]*Group
	users  map[string]*User
}

func importRealm(from realmJSON) *Realm {
	in := importer{
		Realm:  newRealm(from.Realm),
		groups: map[string][]*Group{},
		users:  map[string]*User{},
	}
	in.addRoles(from)
	for _, group := range from.Groups {
		in.addGroup(group, "")
	}
	for _, user := range from.Users {
		in.addUser(user)
	}
	if from.Roles == nil {
		in.gap("it defines no roles, so those held through composites are missing: %s", howToExport)
	}
	if !hasPeople(from.Users) {
		in.gap("its only users are service accounts, as in an export from the admin console, "+
			"so the people who hold roles are missing: %s", howToExport)
	}
	if len(from.FederatedUsers) > 0 {
		in.gap("its federatedUsers are not read: use the Admin API")
	}
	return in.Realm
}

func (in importer) gap(format string, args ...any) {
	in.Gaps = append(in.Gaps, fmt.Sprintf(format, args...))
}

func (in importer) addRoles(from realmJSON) {
	defaultName := defaultRolePrefix + strings.ToLower(from.Realm)
	if from.DefaultRole != nil {
		defaultName = from.DefaultRole.Name
		in.addRole("", *from.DefaultRole)
	}
	for _, name := range from.DefaultRoles {
		in.ensure(RoleName{Name: defaultName}).give(in.ensure(RoleName{Name: name}))
	}
	if from.Roles == nil {
		return
	}
	for _, role := range from.Roles.Realm {
		in.addRole("", role)
	}
	for client, roles := range from.Roles.Client {
		for _, role := range roles {
			in.addRole(client, role)
		}
	}
}

func (in importer) addRole(client string, from roleJSON) {
	role := in.define(client, from)
	for _, name := range roleNames(from.Composites.Realm, from.Composites.Client) {
		role.give(in.ensure(name))
	}
}

func (in importer) addGroup(from groupJSON, parentPath string) *Group {
	group := newGroup(from.ID, parentPath+"/"+from.Name)
	// The stated path differs where Keycloak is set to escape the slashes in names.
	for _, path := range slices.Compact([]string{group.Path, from.Path}) {
		in.groups[path] = append(in.groups[path], group)
	}
	for _, name := range roleNames(from.RealmRoles, from.ClientRoles) {
		in.ensure(name).Groups[group] = true
	}
	for _, child := range from.SubGroups {
		group.children[in.addGroup(child, group.Path)] = true
	}
	return group
}

func (in importer) addUser(from userJSON) {
	user := in.userOf(from)
	for _, name := range roleNames(from.RealmRoles, from.ClientRoles) {
		in.ensure(name).Users[user] = true
	}
	for _, path := range from.Groups {
		groups := in.groups["/"+strings.Trim(path, "/")]
		if len(groups) != 1 {
			in.gap("%s is in the group %s, and %d groups have that path, so its roles are left out",
				user.Username, path, len(groups))
			continue
		}
		groups[0].members[user] = true
	}
}

// userOf reads a user as Keycloak's import does: with the name in lower case, and disabled unless
// it says otherwise.
func (in importer) userOf(from userJSON) *User {
	user := &User{
		ID:       from.ID,
		Username: strings.ToLower(from.Username),
		Enabled:  from.Enabled != nil && *from.Enabled,
	}
	// An import fills a placeholder in from Keycloak's environment, so it is nobody's id.
	if user.ID == "" || strings.Contains(user.ID, "${") {
		user.ID = ""
		return user
	}
	if twin := in.users[user.ID]; twin != nil {
		twin.Enabled = twin.Enabled && user.Enabled
		return twin
	}
	in.users[user.ID] = user
	return user
}
