package legacyroles

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/internal/edge/keycloak"
)

// savedRealm is the file that deleted roles can be restored from.
type savedRealm struct {
	Realm   string      `json:"realm"`
	SavedAt time.Time   `json:"saved_at"`
	Roles   []savedRole `json:"roles"`
}

type savedRole struct {
	ID          string              `json:"id"`
	Name        string              `json:"name"`
	Description string              `json:"description,omitempty"`
	Attributes  map[string][]string `json:"attributes,omitempty"`
	Gives       []keycloak.RoleName `json:"gives"`
	GivenBy     []keycloak.RoleName `json:"given_by"`
	// Users and Groups hold it directly. Holders has everyone, by any way.
	Users   []*keycloak.User `json:"users"`
	Groups  []savedGroup     `json:"groups"`
	Holders []*keycloak.User `json:"holders"`
}

type savedGroup struct {
	ID   string `json:"id"`
	Path string `json:"path"`
}

// save returns once the roles are on disk, in a file of their own that only its owner can read.
func save(path, realm string, going []*Verdict) (string, error) {
	saved := savedRealm{Realm: realm, SavedAt: time.Now().UTC()}
	for _, verdict := range going {
		saved.Roles = append(saved.Roles, copyOf(verdict.role))
	}
	file, err := create(path, saved.SavedAt)
	if err == nil {
		path = file.Name()
		err = write(file, saved)
	}
	switch {
	case errors.Is(err, fs.ErrExist):
		return "", fmt.Errorf("%s exists, and may be the only record of deleted roles: "+
			"name a new file with --save", path)
	case err != nil:
		return "", fmt.Errorf("the roles cannot be saved (%w), so none is deleted: "+
			"name another file with --save", err)
	}
	return path, nil
}

func create(path string, now time.Time) (*os.File, error) {
	if path == "" {
		return os.CreateTemp(".", "keycloak-roles-"+now.Format("20060102T150405Z")+"-*.json")
	}
	return os.OpenFile(filepath.Clean(path), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
}

// write leaves no file behind that is not whole.
func write(file *os.File, saved savedRealm) error {
	err := json.MarshalWrite(file, saved, jsontext.WithIndent("  "), json.Deterministic(true))
	err = cmp.Or(err, file.Sync(), file.Close(), syncDirectory(filepath.Dir(file.Name())))
	if err != nil {
		_ = os.Remove(file.Name()) // The first error says more.
	}
	return err
}

// syncDirectory makes a new file's name last through a crash. Windows has no such call.
func syncDirectory(path string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	directory, err := os.Open(filepath.Clean(path))
	if err != nil {
		return err
	}
	return cmp.Or(directory.Sync(), directory.Close())
}

func copyOf(role *keycloak.Role) savedRole {
	saved := savedRole{
		ID:          role.ID,
		Name:        role.Name,
		Description: role.Description,
		Attributes:  role.Attributes,
		Gives:       namesOf(role.Gives),
		GivenBy:     namesOf(role.GivenBy),
		Users:       keycloak.SortedUsers(maps.Keys(role.Users)),
		Holders:     role.Holders(),
	}
	for group := range role.Groups {
		saved.Groups = append(saved.Groups, savedGroup{ID: group.ID, Path: group.Path})
	}
	slices.SortFunc(saved.Groups, func(a, b savedGroup) int { return cmp.Compare(a.Path, b.Path) })
	return saved
}

func namesOf(roles map[*keycloak.Role]bool) (names []keycloak.RoleName) {
	for _, role := range keycloak.SortedRoles(maps.Keys(roles)) {
		names = append(names, role.RoleName)
	}
	return names
}
