// Package keycloak reads who holds a realm's roles, from the Admin API or from a realm file.
// The only change that it can make is to delete a role.
package keycloak

import (
	"cmp"
	"errors"
	"iter"
	"maps"
	"slices"
	"strings"
)

const (
	masterRealm       = "master"
	defaultRolePrefix = "default-roles-"
)

var errMaster = errors.New("the master realm is refused, since `admin` is Keycloak's own role " +
	"there: name the application's realm in KEYCLOAK_REALM")

// Realm is a realm's roles, each linked to those who hold it.
type Realm struct {
	Name string
	// Gaps says what a realm file leaves out, so that some holders may be missing.
	Gaps  []string
	roles map[RoleName]*Role
}

// RoleName names a role. Client is "" for a role of the realm.
type RoleName struct {
	Client string `json:"client,omitempty"`
	Name   string `json:"name"`
}

func (n RoleName) String() string {
	if n.Client == "" {
		return n.Name
	}
	return n.Name + " of the client " + n.Client
}

// Role is a role of the realm, or of one of its clients.
type Role struct {
	RoleName
	ID          string
	Description string
	Attributes  map[string][]string
	// Gives has the roles in this composite, and GivenBy the composites that this role is in.
	Gives, GivenBy map[*Role]bool
	// Users and Groups hold it directly.
	Users  map[*User]bool
	Groups map[*Group]bool
}

// Group gives its roles to its members, and to those of the groups below it.
type Group struct {
	ID, Path string
	members  map[*User]bool
	children map[*Group]bool
}

// User is a person or a service account. One from a realm file may have no ID.
type User struct {
	ID       string `json:"id"`
	Username string `json:"username"`
	Enabled  bool   `json:"enabled"`
}

// IsServiceAccount goes by the name, as an application that reads a token does.
func (u *User) IsServiceAccount() bool { return strings.HasPrefix(u.Username, "service-account-") }

func newRealm(name string) *Realm { return &Realm{Name: name, roles: map[RoleName]*Role{}} }

func newGroup(id, path string) *Group {
	return &Group{ID: id, Path: path, members: map[*User]bool{}, children: map[*Group]bool{}}
}

// Roles returns every role, by name.
func (r *Realm) Roles() []*Role { return SortedRoles(maps.Values(r.roles)) }

// Role returns a role, or nil.
func (r *Realm) Role(name RoleName) *Role { return r.roles[name] }

// ensure returns a role, which it adds if the realm lacks it.
func (r *Realm) ensure(name RoleName) *Role {
	if r.roles[name] == nil {
		r.roles[name] = &Role{
			RoleName: name,
			Gives:    map[*Role]bool{},
			GivenBy:  map[*Role]bool{},
			Users:    map[*User]bool{},
			Groups:   map[*Group]bool{},
		}
	}
	return r.roles[name]
}

// define adds a role with its own fields, and without its composites.
func (r *Realm) define(client string, from roleJSON) *Role {
	role := r.ensure(RoleName{Client: client, Name: from.Name})
	role.ID = from.ID
	role.Description = from.Description
	role.Attributes = from.Attributes
	return role
}

func (r *Realm) remove(role *Role) {
	delete(r.roles, role.RoleName)
	for child := range role.Gives {
		delete(child.GivenBy, role)
	}
	for parent := range role.GivenBy {
		delete(parent.Gives, role)
	}
}

// refuseMaster also knows the master realm by its roles, since a file may not name its realm.
func (r *Realm) refuseMaster() error {
	if isMaster(r.Name) || r.Role(RoleName{Name: defaultRolePrefix + masterRealm}) != nil {
		return errMaster
	}
	return nil
}

func isMaster(realm string) bool { return strings.EqualFold(strings.TrimSpace(realm), masterRealm) }

func (r *Role) give(child *Role) {
	r.Gives[child] = true
	child.GivenBy[r] = true
}

// Holders returns everyone who has the role by any way, disabled users too, by name.
func (r *Role) Holders() []*User { return SortedUsers(maps.Keys(r.HoldersWithout(nil))) }

// HoldersWithout returns those who would still have the role if some other roles were gone.
func (r *Role) HoldersWithout(gone map[*Role]bool) map[*User]bool {
	holders := map[*User]bool{}
	var direct []*Group
	for role := range r.withGivers(gone) {
		maps.Copy(holders, role.Users)
		direct = slices.AppendSeq(direct, maps.Keys(role.Groups))
	}
	below := func(group *Group) map[*Group]bool { return group.children }
	for group := range reach(direct, below, nil) {
		maps.Copy(holders, group.members)
	}
	return holders
}

// IsDefault reports whether the realm's default role leads to this one, so that new users get it.
func (r *Role) IsDefault() bool {
	for giver := range r.withGivers(nil) {
		if giver.Client == "" && strings.HasPrefix(giver.Name, defaultRolePrefix) {
			return true
		}
	}
	return false
}

// withGivers returns the role, and each composite that leads to it without passing one of gone.
func (r *Role) withGivers(gone map[*Role]bool) map[*Role]bool {
	return reach([]*Role{r}, func(role *Role) map[*Role]bool { return role.GivenBy }, gone)
}

// reach returns start and all that next leads to from there, cycles or not, avoiding some nodes.
func reach[T comparable](start []T, next func(T) map[T]bool, avoid map[T]bool) map[T]bool {
	found := map[T]bool{}
	for queue := slices.Clone(start); len(queue) > 0; queue = queue[1:] {
		if node := queue[0]; !found[node] && !avoid[node] {
			found[node] = true
			queue = slices.AppendSeq(queue, maps.Keys(next(node)))
		}
	}
	return found
}

// SortedRoles orders roles by client and name.
func SortedRoles(roles iter.Seq[*Role]) []*Role {
	return slices.SortedFunc(roles, func(a, b *Role) int {
		return cmp.Or(cmp.Compare(a.Client, b.Client), cmp.Compare(a.Name, b.Name))
	})
}

// SortedUsers orders users by name.
func SortedUsers(users iter.Seq[*User]) []*User {
	return slices.SortedFunc(users, func(a, b *User) int {
		return cmp.Or(cmp.Compare(a.Username, b.Username), cmp.Compare(a.ID, b.ID))
	})
}
