package model_test

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/tuplesync/tuplesync/events"
	"github.com/tuplesync/tuplesync/internal/core/model"
	"github.com/tuplesync/tuplesync/internal/core/tuple"
)

func TestWhichRelationsAreOnlySubtracted(t *testing.T) {
	const start = `
type user
type group
  relations
    define member: [user, group#member]
type doc
  relations
`
	for name, c := range map[string]struct {
		relations string
		want      []string
	}{
		"none": {`
    define viewer: [user, group#member]`, nil},
		"through a userset, a computed relation and a parent": {`
    define parent: [doc]
    define blocked: [user, group#member] or blocked from parent
    define denied: blocked
    define viewer: ([user] or viewer from parent) but not denied`,
			[]string{"doc#blocked", "group#member"}},
		"a group that also gives": {`
    define blocked: [group#member]
    define viewer: [group#member] but not blocked`, []string{"doc#blocked"}},
		"a relation that also gives": {`
    define blocked: [user]
    define can_appeal: blocked
    define viewer: [user] but not blocked`, nil},
		"two subtractions cancel": {`
    define blocked: [user]
    define pardoned: [user]
    define viewer: [user] but not (blocked but not pardoned)`, []string{"doc#blocked"}},
		"a permission that another subtracts": {`
    define blocked: [user]
    define viewer: [user]
    define can_view: viewer but not blocked
    define can_request: [user] but not can_view`, []string{"doc#blocked"}},
		"a subtraction that another subtracts": {`
    define blocked: [user]
    define reader: [user]
    define reads: reader but not blocked
    define can_comment: reader
    define can_request: [user] but not reads`, []string{"doc#blocked"}},
		"a tupleset": {`
    define rival: [group]
    define viewer: [user] but not member from rival`, []string{"doc#rival", "group#member"}},
		"a cycle": {`
    define blocked: [user, doc#viewer]
    define viewer: [user] but not blocked`, []string{"doc#blocked"}},
		"a cycle that feeds more": {`
    define blocked: [user, doc#viewer]
    define viewer: [user] but not blocked
    define can_view: viewer`, []string{"doc#blocked"}},
	} {
		assert.Equal(t, c.want, parse(t, start+c.relations+"\n").Subtracted(), name)
	}
}

func TestAContextMayHaveOnlyTheConditionsParameters(t *testing.T) {
	with := func(key string) *model.ForbiddenError {
		condition := events.Condition{Name: "until", Context: map[string]any{key: "x"}}
		return parse(t, docs).Forbids(keys("user:a guest doc:d")[0], tuple.NewCondition(&condition))
	}
	assert.Nil(t, with("expires"))
	require.EqualError(t, with("expiry"),
		`its context has "expiry", which is no parameter of it: it takes expires, now`)
}

func TestARefusedContextKeepsOnlyTheServersReason(t *testing.T) {
	const reason = "parameter type error on condition 'until'"
	for _, preamble := range []string{
		"",
		"Invalid tuple '%!s(<nil>)'. Reason: Invalid tuple 'doc:d#guest@user:a'. Reason: ",
		"Invalid tuple '%!s(<nil>)'. Reason: invalid tuple: Invalid tuple 'doc:d'. Reason: ",
	} {
		assert.Equal(t, "OpenFGA says "+reason, model.RefusedContext(preamble+reason).Problem)
	}
}

func TestARefusedContextCallsANullNull(t *testing.T) {
	refused := model.RefusedContext("expected type value 'int64', but found '%!s(<nil>)'")
	assert.Equal(t, "OpenFGA says expected type value 'int64', but found 'null'", refused.Problem)
}
