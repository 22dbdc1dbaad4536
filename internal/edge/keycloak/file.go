package keycloak

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/tuplesync/tuplesync/internal/base/usertext"
)

const (
	maxFileBytes = 512 << 20
	howToExport  = "export the realm with `kc.sh export`, or use the Admin API"
)

// usersFile matches the files that `kc.sh export --dir` puts beside a realm's own.
var usersFile = regexp.MustCompile(`^(.+?)-(federated-)?users-\d+\.json$`)

// ReadFile reads a realm file, and the files of users beside it if it has none itself. name picks
// one of several realms, and may be "" where there is only one besides master.
func ReadFile(path, name string) (*Realm, error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		return nil, fmt.Errorf("%s is a directory: name the REALM-realm.json in it, "+
			"and the files of users beside that are read too", path)
	}
	realms, err := decodeFile(path)
	if err != nil {
		return nil, err
	}
	chosen, err := choose(realms, name)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	part := usersFile.FindStringSubmatch(filepath.Base(path))
	if part != nil && chosen.Roles == nil {
		return nil, fmt.Errorf("%s has only users: name %s-realm.json, which is read with it",
			path, part[1])
	}
	gaps, err := addUsersBeside(&chosen, filepath.Dir(path))
	if err != nil {
		return nil, err
	}
	if len(chosen.Users) == 0 {
		return nil, fmt.Errorf("%s has no users, and no %s-users-0.json is beside it, "+
			"so it cannot say who holds a role: %s", path, chosen.Realm, howToExport)
	}
	realm := importRealm(chosen)
	realm.Gaps = append(gaps, realm.Gaps...)
	return realm, realm.refuseMaster()
}

// decodeFile reads one realm, or an array of them.
func decodeFile(path string) ([]realmJSON, error) {
	text, err := usertext.Read(path, maxFileBytes)
	if err != nil {
		return nil, err
	}
	realms := make([]realmJSON, 1)
	var into any = &realms[0]
	if bytes.HasPrefix(bytes.TrimSpace(text), []byte("[")) {
		into = &realms
	}
	if err := json.Unmarshal(text, into); err != nil {
		return nil, fmt.Errorf("%s is not a realm file (%s): %s",
			path, fault(text, err), howToExport)
	}
	return realms, nil
}

// fault says where JSON is wrong. It quotes none of it, since a realm file holds secrets.
func fault(text []byte, err error) string {
	line := func(offset int64) int {
		return 1 + bytes.Count(text[:min(offset, int64(len(text)))], []byte("\n"))
	}
	if syntax, ok := errors.AsType[*jsontext.SyntacticError](err); ok {
		if errors.Is(err, jsontext.ErrDuplicateName) {
			return fmt.Sprintf("line %d repeats a key", line(syntax.ByteOffset))
		}
		return fmt.Sprintf("the JSON is broken or cut short at line %d", line(syntax.ByteOffset))
	}
	if wrong, ok := errors.AsType[*json.SemanticError](err); ok {
		return fmt.Sprintf("the value %q at line %d has the wrong type",
			wrong.JSONPointer, line(wrong.ByteOffset))
	}
	return "it is not JSON"
}

func choose(realms []realmJSON, name string) (realmJSON, error) {
	var (
		names   []string
		fitting []realmJSON
	)
	for _, realm := range realms {
		names = append(names, realm.Realm)
		if !isMaster(realm.Realm) && (name == "" || realm.Realm == name || realm.Realm == "") {
			fitting = append(fitting, realm)
		}
	}
	switch {
	case isMaster(name), len(realms) == 1 && isMaster(names[0]):
		return realmJSON{}, errMaster
	case len(realms) == 0:
		return realmJSON{}, errors.New("it has no realm: " + howToExport)
	case len(fitting) != 1:
		return realmJSON{}, fmt.Errorf("it has the realms %q, and KEYCLOAK_REALM is %q: "+
			"set that to the application's", names, name)
	}
	return fitting[0], nil
}

// addUsersBeside completes a realm whose users were exported to files of their own.
func addUsersBeside(realm *realmJSON, dir string) (gaps []string, err error) {
	// A directory that cannot be listed has no files to offer, and the caller misses the users.
	entries, _ := os.ReadDir(dir)
	count := 0
	for _, entry := range entries {
		switch part := usersFile.FindStringSubmatch(entry.Name()); {
		case part == nil || part[1] != realm.Realm:
		case part[2] != "":
			gaps = append(gaps, entry.Name()+" is not read: use the Admin API for federated users")
		default:
			count++
		}
	}
	if count > 0 && hasPeople(realm.Users) {
		return append(gaps, "the files "+realm.Realm+"-users-N.json are not read, since the "+
			"realm file has users of its own, and they may be of another export"), nil
	}
	for number := range count {
		path := filepath.Join(dir, fmt.Sprintf("%s-users-%d.json", realm.Realm, number))
		parts, err := decodeFile(path)
		if err != nil {
			return nil, fmt.Errorf("the realm's users are incomplete: %w", err)
		}
		if len(parts) != 1 || parts[0].Realm != realm.Realm {
			return nil, fmt.Errorf("%s is not of the realm %q: %s", path, realm.Realm, howToExport)
		}
		realm.Users = append(realm.Users, parts[0].Users...)
	}
	return gaps, nil
}

func hasPeople(users []userJSON) bool {
	return slices.ContainsFunc(users, func(u userJSON) bool {
		return !(&User{Username: strings.ToLower(u.Username)}).IsServiceAccount()
	})
}
