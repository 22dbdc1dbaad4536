// Package samplestores reads OpenFGA's sample stores, from shared/sample-stores beside the
// checkout. Each has a model, tuples, and the answers that those must give.
package samplestores

import (
	"bytes"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
	"go.yaml.in/yaml/v3"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

const suffix = ".fga.yaml"

// Store is one store file.
type Store struct {
	// Name is such as "gdrive/store".
	Name string
	// Path is the file, which modelfile reads the model from.
	Path   string
	Tuples []Tuple
	Tests  []Test
}

// Tuple is one tuple of a store.
type Tuple struct {
	User, Relation, Object string
	Condition              *events.Condition
}

// Test is some questions and their answers. Its tuples are added to the store's, for it alone.
type Test struct {
	Name, Description string
	Tuples            []Tuple
	Check             []Check
	ListObjects       []ListObjects `yaml:"list_objects"`
	ListUsers         []ListUsers   `yaml:"list_users"`
}

// Check says, for each relation, whether the user has it to the object.
type Check struct {
	User, Object string
	Context      map[string]any
	Assertions   map[string]bool
}

// ListObjects has, for each relation, the objects of a type to which the user has it.
type ListObjects struct {
	User, Type string
	Context    map[string]any
	Assertions map[string][]string
}

// ListUsers has, for each relation, the users that have it to the object.
type ListUsers struct {
	Object     string
	UserFilter []UserFilter `yaml:"user_filter"`
	Context    map[string]any
	Assertions map[string]struct{ Users []string }
}

// UserFilter is the kind of user to list. Relation is set for usersets.
type UserFilter struct {
	Type     string `json:"type"`
	Relation string `json:"relation,omitempty"`
}

// All returns every store, and skips the test where there are none.
func All(t testing.TB) []Store {
	_, source, _, _ := runtime.Caller(0)
	root := filepath.Join(filepath.Dir(source), "../../../../shared/sample-stores/stores")
	paths, err := filepath.Glob(filepath.Join(root, "*", "*"+suffix))
	require.NoError(t, err)
	if len(paths) == 0 {
		t.Skip("shared/sample-stores is not beside the checkout")
	}
	stores := make([]Store, len(paths))
	for i, path := range paths {
		stores[i] = read(t, path)
	}
	return stores
}

func read(t testing.TB, path string) Store {
	var file struct {
		Name, Model string
		ModelFile   string `yaml:"model_file"`
		TupleFile   string `yaml:"tuple_file"`
		Tuples      []Tuple
		Tests       []Test
	}
	decode(t, path, &file)
	dir, base := filepath.Dir(path), filepath.Base(path)
	var tuples []Tuple
	if file.TupleFile != "" {
		decode(t, filepath.Join(dir, file.TupleFile), &tuples)
	}
	return Store{
		Name:   filepath.Base(dir) + "/" + strings.TrimSuffix(base, suffix),
		Path:   path,
		Tuples: append(tuples, file.Tuples...),
		Tests:  file.Tests,
	}
}

// decode refuses a key that it does not know, so that no tuple or assertion is passed over.
func decode(t testing.TB, path string, into any) {
	text, err := os.ReadFile(path) //nolint:gosec // It is a test's own data.
	require.NoError(t, err)
	decoder := yaml.NewDecoder(bytes.NewReader(text))
	decoder.KnownFields(true)
	require.NoError(t, decoder.Decode(into), path)
}

// Grant returns the event that calls for the tuple, under the rules plain.
func (t Tuple) Grant() events.GrantChanged {
	subject := t.User
	if tuple.IsWildcard(subject) {
		subject = events.PublicOf(tuple.Type(subject))
	}
	return events.GrantChanged{
		Subject:   subject,
		Relation:  t.Relation,
		Resource:  t.Object,
		Action:    events.ActionGrant,
		Condition: t.Condition,
	}
}

// String returns the tuple as rig.Write takes it.
func (t Tuple) String() string {
	text := tuple.Key{User: t.User, Relation: t.Relation, Object: t.Object}.String()
	if t.Condition == nil {
		return text
	}
	return text + " with " + string(tuple.NewCondition(t.Condition))
}
