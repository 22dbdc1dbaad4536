package tuple_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

func TestAUserIsMeasuredInBytesAndAnObjectInCharacters(t *testing.T) {
	longestUser := strings.Repeat("é", tuple.MaxUserBytes/len("é"))
	longestObject := strings.Repeat("é", tuple.MaxObjectRunes)
	assert.False(t, tuple.Key{User: longestUser, Object: longestObject}.TooLong())
	assert.True(t, tuple.Key{User: longestUser + "a"}.TooLong())
	assert.True(t, tuple.Key{Object: longestObject + "a"}.TooLong())
}

func TestKeysSortByUserThenRelationThenObject(t *testing.T) {
	want := []tuple.Key{
		{User: "user:a", Relation: "owner", Object: "doc:y"},
		{User: "user:a", Relation: "owner", Object: "doc:z"},
		{User: "user:a", Relation: "reader", Object: "doc:x"},
		{User: "user:b", Relation: "owner", Object: "doc:x"},
	}
	got := slices.Clone(want)
	slices.Reverse(got)
	slices.SortFunc(got, tuple.Compare)
	assert.Equal(t, want, got)
}

// The ledger stores this text, and verdicts compare it with what OpenFGA returns.
func TestAConditionHasOneText(t *testing.T) {
	until := &events.Condition{Name: "until", Context: map[string]any{"b": 2.0, "a": "x"}}
	condition := tuple.NewCondition(until)
	assert.EqualValues(t, `{"name":"until","context":{"a":"x","b":2}}`, condition)
	assert.Equal(t, until, condition.Decode())

	emptyContext := &events.Condition{Name: "until", Context: map[string]any{}}
	assert.EqualValues(t, `{"name":"until"}`, tuple.NewCondition(emptyContext))
}

func TestNoConditionIsEmpty(t *testing.T) {
	assert.Empty(t, tuple.NewCondition(nil))
	assert.Empty(t, tuple.NewCondition(&events.Condition{}))
	assert.Nil(t, tuple.Condition("").Decode())
}

func TestThePartsOfAUser(t *testing.T) {
	for user, want := range map[string]struct {
		objectType, id, userset string
		wildcard                bool
	}{
		"user:anne":     {objectType: "user", id: "anne"},
		"team:a#member": {objectType: "team", id: "a", userset: "member"},
		"user:*":        {objectType: "user", id: "*", wildcard: true},
		"user:a*":       {objectType: "user", id: "a*"},
	} {
		object, userset := tuple.SplitUser(user)
		_, id := tuple.Split(object)
		assert.Equal(t, want.objectType, tuple.Type(user), user)
		assert.Equal(t, want.id, id, user)
		assert.Equal(t, want.userset, userset, user)
		assert.Equal(t, want.wildcard, tuple.IsWildcard(user), user)
	}
}
