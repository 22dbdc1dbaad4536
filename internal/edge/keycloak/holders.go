package keycloak

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
)

// readHolders asks role by role, which takes far fewer calls than user by user.
func (s *Survey) readHolders(ctx context.Context, roles map[*Role]bool) error {
	if err := each(ctx, slices.Collect(maps.Keys(roles)), s.readOrMarkUnlisted); err != nil {
		return err
	}
	if err := each(ctx, s.clients, s.readServiceAccount); err != nil {
		return err
	}
	if len(s.unlisted) > 0 {
		if err := s.readEveryMapping(ctx); err != nil {
			return err
		}
	}
	if err := s.readMembers(ctx, roles); err != nil {
		return err
	}
	if len(s.users) > 0 {
		return nil
	}
	// Keycloak may hide users from an account without refusing it.
	var some []userJSON
	anyone := get(viewUsers, "users")
	anyone.query.Set("max", "1")
	if err := s.client.do(ctx, anyone, &some); err != nil || len(some) > 0 {
		return err
	}
	return errors.New("the account sees no users, so it cannot tell who holds a role: " +
		"give it " + viewUsers + ", and check KEYCLOAK_REALM")
}

func (s *Survey) readOrMarkUnlisted(ctx context.Context, role *Role) error {
	if isSegment(role.Name) {
		err := s.readDirectHolders(ctx, role)
		if !hasStatus(err, http.StatusNotFound) && !hasStatus(err, http.StatusBadRequest) {
			return err
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unlisted[role] = true
	return nil
}

func (s *Survey) readDirectHolders(ctx context.Context, role *Role) error {
	users, err := s.listUsers(ctx, s.holdersCall(role, "users"))
	if err != nil {
		return err
	}
	groups, err := s.listGroups(ctx, s.holdersCall(role, "groups"))
	s.mu.Lock()
	defer s.mu.Unlock()
	addAll(role.Users, users)
	addAll(role.Groups, groups)
	return err
}

func (s *Survey) holdersCall(role *Role, kind string) call {
	for _, client := range s.clients {
		if role.Client != "" && client.ClientID == role.Client {
			needs := viewClients + " and " + viewUsers
			return get(needs, "clients", client.ID, "roles", role.Name, kind)
		}
	}
	return get(viewBoth, "roles", role.Name, kind)
}

// readServiceAccount asks from the account's side, since lists of users may leave it out.
func (s *Survey) readServiceAccount(ctx context.Context, client clientJSON) error {
	if !client.ServiceAccountsEnabled {
		return nil
	}
	var from userJSON
	what := get(viewClients, "clients", client.ID, "service-account-user")
	if err := s.client.do(ctx, what, &from); err != nil {
		return err
	}
	account, err := s.note(from)
	if err != nil {
		return err
	}
	groups, err := s.listGroups(ctx, get(viewUsers, "users", account.ID, "groups"))
	if err != nil {
		return err
	}
	s.mu.Lock()
	for _, group := range groups {
		group.members[account] = true
	}
	s.mu.Unlock()
	return s.readRolesOfUser(ctx, account)
}

// readEveryMapping asks each user and group for its roles. Nothing else finds the holders of a
// role whose name cannot be part of a path.
func (s *Survey) readEveryMapping(ctx context.Context) error {
	users, err := s.listUsers(ctx, get(viewUsers, "users"))
	if err != nil {
		return err
	}
	if err := each(ctx, users, s.readRolesOfUser); err != nil {
		return err
	}
	top, err := s.listGroups(ctx, get(viewUsers, "groups"))
	if err != nil {
		return err
	}
	return s.descend(ctx, top, func(ctx context.Context, group *Group) error {
		hold := func(role *Role) { role.Groups[group] = true }
		return s.readMappings(ctx, "groups", group.ID, hold)
	})
}

func (s *Survey) readRolesOfUser(ctx context.Context, user *User) error {
	return s.readMappings(ctx, "users", user.ID, func(role *Role) { role.Users[user] = true })
}

func (s *Survey) readMappings(ctx context.Context, kind, id string, hold func(*Role)) error {
	var mappings mappingsJSON
	err := s.client.do(ctx, get(viewUsers, kind, id, "role-mappings"), &mappings)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, from := range mappings.roles() {
		if role := s.byID[from.ID]; role != nil {
			hold(role)
		}
	}
	return err
}

// readMembers reads the members of the groups that hold some roles, and of the groups below those.
func (s *Survey) readMembers(ctx context.Context, roles map[*Role]bool) error {
	var groups []*Group
	for role := range roles {
		groups = slices.AppendSeq(groups, maps.Keys(role.Groups))
	}
	return s.descend(ctx, groups, func(ctx context.Context, group *Group) error {
		members, err := s.listUsers(ctx, get(viewUsers, "groups", group.ID, "members"))
		s.mu.Lock()
		defer s.mu.Unlock()
		addAll(group.members, members)
		return err
	})
}

// descend visits some groups and all below them, each once, a level at a time.
func (s *Survey) descend(
	ctx context.Context, next []*Group, visit func(context.Context, *Group) error,
) error {
	seen := map[*Group]bool{}
	for len(next) > 0 {
		var level []*Group
		for _, group := range next {
			if !seen[group] {
				seen[group] = true
				level = append(level, group)
			}
		}
		next = nil
		err := each(ctx, level, func(ctx context.Context, group *Group) error {
			children, err := s.listGroups(ctx, get(viewUsers, "groups", group.ID, "children"))
			if err != nil {
				return err
			}
			s.mu.Lock()
			addAll(group.children, children)
			next = append(next, children...)
			s.mu.Unlock()
			return visit(ctx, group)
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *Survey) listUsers(ctx context.Context, what call) ([]*User, error) {
	listed, err := list[userJSON](ctx, s.client, what.brief(true))
	if err != nil {
		return nil, err
	}
	users := make([]*User, len(listed))
	for i, from := range listed {
		users[i], err = s.note(from)
		if err != nil {
			return nil, err
		}
	}
	return users, nil
}

// note returns the one User of an id, as it was last seen.
func (s *Survey) note(from userJSON) (*User, error) {
	if from.ID == "" || from.Enabled == nil {
		return nil, fmt.Errorf("the reply lacks the id of the user %q, or whether it is enabled: "+
			"give the account %s", from.Username, viewUsers)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.users[from.ID] == nil {
		s.users[from.ID] = &User{ID: from.ID, Username: from.Username}
	}
	s.users[from.ID].Enabled = *from.Enabled
	return s.users[from.ID], nil
}

func (s *Survey) listGroups(ctx context.Context, what call) (groups []*Group, err error) {
	listed, err := list[groupJSON](ctx, s.client, what.brief(true))
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, from := range listed {
		if s.groups[from.ID] == nil {
			s.groups[from.ID] = newGroup(from.ID, cmp.Or(from.Path, from.Name))
		}
		groups = append(groups, s.groups[from.ID])
	}
	return groups, err
}

func addAll[T comparable](set map[T]bool, items []T) {
	for _, item := range items {
		set[item] = true
	}
}
