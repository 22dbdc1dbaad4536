package fga

import (
	"context"
	"fmt"
	"strings"
	"unicode/utf8"

	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

// CaseRemedy says how to make OpenFGA on MySQL tell all ids apart.
const CaseRemedy = "upgrade OpenFGA to v1.18.0 or later, and run `openfga migrate`"

// maxMySQLUser is the width of MySQL's column, in characters. OpenFGA's API takes more.
const maxMySQLUser = 256

// Mistakes reports whether a read has returned a tuple that only looks like what was asked for.
// Before OpenFGA v1.18, MySQL compares subjects, relations and types by the database's collation,
// which ignores case and often accents.
func Mistakes(filter, found tuple.Key) bool {
	// Some back ends also return the usersets of the user that is asked for.
	user, userset := tuple.SplitUser(filter.User)
	foundUser, foundUserset := tuple.SplitUser(found.User)
	objectType, id := tuple.Split(filter.Object)
	foundType, foundID := tuple.Split(found.Object)
	differs := func(asked, got string) bool { return asked != "" && asked != got }
	return differs(user, foundUser) ||
		differs(userset, foundUserset) ||
		differs(filter.Relation, found.Relation) ||
		differs(objectType, foundType) ||
		differs(id, foundID)
}

// LookAlike returns the stored tuple that the database takes for another, or nil. OpenFGA then
// cannot store that other one, and answers as if it had.
func (s *Store) LookAlike(ctx context.Context, key tuple.Key) (*tuple.Key, error) {
	page, _, err := s.read(ctx, key, "")
	for _, stored := range page {
		if Mistakes(key, stored.Key) {
			return &stored.Key, nil
		}
	}
	return nil, err
}

// IgnoresCase reports whether the store has been seen to take one id for another.
func (s *Store) IgnoresCase() bool { return s.ignoresCase.Load() }

// ProbeCase brings IgnoresCase up to date, by asking for a stored tuple in other letters. It
// changes nothing. known is false where the store is on MySQL and has no tuple to ask for.
func (s *Store) ProbeCase(ctx context.Context) (known bool, err error) {
	if s.timestamps.sawFraction.Load() {
		return true, nil
	}
	page, _, err := s.read(ctx, tuple.Key{}, "")
	if len(page) == 0 {
		return false, err
	}
	key := page[0].Key
	userType, id := tuple.Split(key.User)
	otherType := strings.ToUpper(userType)
	if otherType == userType {
		otherType = strings.ToLower(userType)
	}
	key.User = otherType + ":" + id
	alike, err := s.LookAlike(ctx, key)
	if err != nil {
		return false, err
	}
	s.ignoresCase.Store(alike != nil)
	return true, nil
}

// Collision is the refusal of a tuple that cannot be stored beside its look-alike.
func (s *Store) Collision(key, alike tuple.Key) error {
	return &Error{
		Cause: CauseRefused,
		Message: fmt.Sprintf("its database ignores case or accents, takes %q for the stored %q, "+
			"and cannot hold both: %s", key, alike, CaseRemedy),
		found: true,
	}
}

// Unfit returns the refusal of a tuple that is too long for MySQL, and nil for any other. OpenFGA
// answers a write of one with a bare 500.
func (s *Store) Unfit(key tuple.Key) error {
	if s.Grain() == 0 || utf8.RuneCountInString(key.User) <= maxMySQLUser {
		return nil
	}
	return &Error{
		Cause: CauseRefused,
		Message: fmt.Sprintf("on MySQL a subject has at most %d characters: use a shorter id",
			maxMySQLUser),
		found: true,
	}
}
