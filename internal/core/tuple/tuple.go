// Package tuple has OpenFGA's tuple, and the syntax of its parts.
package tuple

import (
	"cmp"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/go-json-experiment/json"

	"github.com/tuplesync/tuplesync/events"
)

// OpenFGA's limits on the parts of a tuple.
const (
	MaxUserBytes   = 512
	MaxObjectRunes = 256
)

// Key identifies a tuple. A store holds each key at most once.
type Key struct {
	User     string `json:"user"`
	Relation string `json:"relation"`
	Object   string `json:"object"`
}

func (k Key) String() string { return k.User + " " + k.Relation + " " + k.Object }

// Size is the number of bytes in the key's parts.
func (k Key) Size() int { return len(k.User) + len(k.Relation) + len(k.Object) }

// TooLong reports whether OpenFGA would refuse the key for its length.
func (k Key) TooLong() bool {
	return len(k.User) > MaxUserBytes || utf8.RuneCountInString(k.Object) > MaxObjectRunes
}

// Compare orders keys as their text reads.
func Compare(a, b Key) int {
	return cmp.Or(
		cmp.Compare(a.User, b.User),
		cmp.Compare(a.Relation, b.Relation),
		cmp.Compare(a.Object, b.Object),
	)
}

// Condition is a condition as canonical JSON, so that equal conditions are equal strings. "" is no
// condition. An empty context is left out, because OpenFGA returns one where none was written.
type Condition string

// NewCondition canonicalises a condition that came from JSON.
func NewCondition(c *events.Condition) Condition {
	if c == nil || c.Name == "" {
		return ""
	}
	text, err := json.Marshal(c, json.Deterministic(true))
	if err != nil {
		panic("tuple: a condition decoded from JSON cannot be encoded again: " + err.Error())
	}
	return Condition(text)
}

// Decode returns the condition's parts, or nil for none.
func (c Condition) Decode() *events.Condition {
	if c == "" {
		return nil
	}
	var decoded events.Condition
	if json.Unmarshal([]byte(c), &decoded) != nil {
		return nil
	}
	return &decoded
}

// State is what a store holds, or should hold, for a key.
type State struct {
	Present   bool
	Condition Condition
}

// Stored is a tuple as a store returns it.
type Stored struct {
	Key
	Condition Condition
	At        time.Time
}

// State is the state that the stored tuple is in.
func (s Stored) State() State { return State{Present: true, Condition: s.Condition} }

// Change puts one key in one state.
type Change struct {
	Key
	State
}

// Split returns the type and the id of "type:id".
func Split(object string) (objectType, id string) {
	objectType, id, _ = strings.Cut(object, ":")
	return objectType, id
}

// Type returns the type of an object or a user.
func Type(object string) string {
	objectType, _ := Split(object)
	return objectType
}

// SplitUser returns the object that a user names, and its relation if it is a userset.
func SplitUser(user string) (object, relation string) {
	object, relation, _ = strings.Cut(user, "#")
	return object, relation
}

// IsWildcard reports whether user is "type:*".
func IsWildcard(user string) bool { return strings.HasSuffix(user, ":*") }
