package keycloak

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync"
)

// Survey is a realm as the Admin API showed it. It has every role, and the holders of some.
type Survey struct {
	*Realm
	client  *Client
	clients []clientJSON

	// mu guards the realm and the rest, while calls run side by side.
	mu     sync.Mutex
	byID   map[string]*Role
	users  map[string]*User
	groups map[string]*Group
	// unlisted has the roles whose holders cannot be asked for by the role's name.
	unlisted map[*Role]bool
}

// Survey reads the realm, with all the holders of the roles that are wanted. wanted sees a role
// with its composites.
func (c *Client) Survey(ctx context.Context, wanted func(*Role) bool) (*Survey, error) {
	s := &Survey{
		Realm:    newRealm(c.realm),
		client:   c,
		byID:     map[string]*Role{},
		users:    map[string]*User{},
		groups:   map[string]*Group{},
		unlisted: map[*Role]bool{},
	}
	if err := s.readRoles(ctx); err != nil {
		return nil, err
	}
	sought := map[*Role]bool{}
	for _, role := range s.roles {
		if wanted(role) {
			maps.Copy(sought, role.withGivers(nil))
		}
	}
	if err := s.readHolders(ctx, sought); err != nil {
		return nil, err
	}
	return s, nil
}

// readRoles reads the clients' roles too, since one of them may be a composite of the realm's.
// No call gives a role's parents, so every composite is opened.
func (s *Survey) readRoles(ctx context.Context) (err error) {
	var composites []*Role
	read := func(ctx context.Context, client string, what call) error {
		roles, err := list[roleJSON](ctx, s.client, what.brief(false))
		s.mu.Lock()
		defer s.mu.Unlock()
		for _, from := range roles {
			s.byID[from.ID] = s.define(client, from)
			if from.Composite {
				composites = append(composites, s.byID[from.ID])
			}
		}
		return err
	}
	if err := read(ctx, "", get(viewRealm, "roles")); err != nil {
		return err
	}
	if err := s.refuseMaster(); err != nil {
		return err
	}
	s.clients, err = list[clientJSON](ctx, s.client, get(viewClients, "clients"))
	if err != nil {
		return err
	}
	err = each(ctx, s.clients, func(ctx context.Context, client clientJSON) error {
		return read(ctx, client.ClientID, get(viewClients, "clients", client.ID, "roles"))
	})
	if err != nil {
		return err
	}
	return each(ctx, composites, s.readComposite)
}

func (s *Survey) readComposite(ctx context.Context, role *Role) error {
	what := get(viewRealm+" and "+viewClients, "roles-by-id", role.ID, "composites")
	children, err := list[roleJSON](ctx, s.client, what)
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, child := range children {
		if s.byID[child.ID] == nil {
			return fmt.Errorf("the role %s gives %s, which Keycloak does not list: give the "+
				"account %s, or run it again if that role is new", role, child.Name, viewClients)
		}
		role.give(s.byID[child.ID])
	}
	return err
}

// Refresh adds those who have got a role since the survey, directly, by joining a group, or
// through a composite that had it already. It misses those of a role that has no list by name.
func (s *Survey) Refresh(ctx context.Context, role *Role) error {
	if err := s.readComposite(ctx, role); err != nil {
		return err
	}
	givers := role.withGivers(nil)
	listed := slices.DeleteFunc(slices.Collect(maps.Keys(givers)), func(giver *Role) bool {
		return s.unlisted[giver]
	})
	if err := each(ctx, listed, s.readDirectHolders); err != nil {
		return err
	}
	return s.readMembers(ctx, givers)
}

// Delete deletes a role of the realm. One that is gone already is no error, since the reply to an
// earlier attempt may have been lost.
func (s *Survey) Delete(ctx context.Context, role *Role) error {
	if role.Client != "" || !isSegment(role.ID) {
		return errors.New("only a role of the realm can be deleted, by its id")
	}
	what := get(manageRealm, "roles-by-id", role.ID)
	what.method = http.MethodDelete
	err := s.client.do(ctx, what, nil)
	if err != nil && !hasStatus(err, http.StatusNotFound) {
		return err
	}
	// A proxy can answer 404 too, or take a DELETE without passing it on.
	switch err := s.client.do(ctx, get(viewRealm, "roles-by-id", role.ID), nil); {
	case err == nil:
		return fmt.Errorf("the role %s is still there after its deletion: "+
			"check that KEYCLOAK_URL lets a DELETE through", role)
	case !hasStatus(err, http.StatusNotFound):
		return err
	}
	s.remove(role)
	return nil
}
