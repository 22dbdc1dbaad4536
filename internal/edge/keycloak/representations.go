package keycloak

// These are the parts of Keycloak's representations that bear on who holds a role. They leave out
// credentials and clients' secrets, which are therefore never kept.

type roleJSON struct {
	ID          string              `json:"id"`
	Name        string              `json:"name"`
	Description string              `json:"description"`
	Attributes  map[string][]string `json:"attributes"`
	Composite   bool                `json:"composite"`
	Composites  struct {
		Realm  []string            `json:"realm"`
		Client map[string][]string `json:"client"`
	} `json:"composites"`
}

type groupJSON struct {
	ID          string              `json:"id"`
	Name        string              `json:"name"`
	Path        string              `json:"path"`
	SubGroups   []groupJSON         `json:"subGroups"`
	RealmRoles  []string            `json:"realmRoles"`
	ClientRoles map[string][]string `json:"clientRoles"`
}

type userJSON struct {
	ID          string              `json:"id"`
	Username    string              `json:"username"`
	Enabled     *bool               `json:"enabled"`
	RealmRoles  []string            `json:"realmRoles"`
	ClientRoles map[string][]string `json:"clientRoles"`
	Groups      []string            `json:"groups"`
}

type clientJSON struct {
	ID                     string `json:"id"`
	ClientID               string `json:"clientId"`
	ServiceAccountsEnabled bool   `json:"serviceAccountsEnabled"`
}

type mappingsJSON struct {
	RealmMappings  []roleJSON `json:"realmMappings"`
	ClientMappings map[string]struct {
		Mappings []roleJSON `json:"mappings"`
	} `json:"clientMappings"`
}

type realmJSON struct {
	Realm string `json:"realm"`
	Roles *struct {
		Realm  []roleJSON            `json:"realm"`
		Client map[string][]roleJSON `json:"client"`
	} `json:"roles"`
	DefaultRole *roleJSON `json:"defaultRole"`
	// DefaultRoles is the older form of the default role's composites.
	DefaultRoles   []string    `json:"defaultRoles"`
	Groups         []groupJSON `json:"groups"`
	Users          []userJSON  `json:"users"`
	FederatedUsers []struct{}  `json:"federatedUsers"`
}

// identified is an item of a list that the Admin API pages.
type identified interface{ id() string }

func (r roleJSON) id() string   { return r.ID }
func (g groupJSON) id() string  { return g.ID }
func (u userJSON) id() string   { return u.ID }
func (c clientJSON) id() string { return c.ID }

func (m mappingsJSON) roles() []roleJSON {
	roles := m.RealmMappings
	for _, client := range m.ClientMappings {
		roles = append(roles, client.Mappings...)
	}
	return roles
}

func roleNames(ofRealm []string, ofClients map[string][]string) (names []RoleName) {
	for _, name := range ofRealm {
		names = append(names, RoleName{Name: name})
	}
	for client, roles := range ofClients {
		for _, name := range roles {
			names = append(names, RoleName{Client: client, Name: name})
		}
	}
	return names
}
